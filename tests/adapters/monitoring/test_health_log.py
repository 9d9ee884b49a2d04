"""The log of changes in the sensors' states."""

import numpy as np
import pytest
from structlog.testing import capture_logs

from aoi_adapters.monitoring.health_log import HealthLog
from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_controller.events import Batch
from aoi_controller.plan import Sensor
from tests.adapters.monitoring.views import IDEAL, REAL, gateway_cell, metrics, status


@pytest.mark.parametrize("wakes", ["to_report", "to_send"])
def test_a_sleeper_is_neither_missing_nor_silent_before_it_is_due(wakes):
    cell, health_log = gateway_cell(Sensor("a", 450, REAL, wakes=wakes)), HealthLog()
    with capture_logs() as lines:
        for slot in range(0, 899, 29):
            cell.receive(Batch(slot, np.arange(0), np.zeros((0, 4))), slot)
            cell.poll(slot)
            health_log.review(Snapshot.of(cell, slot))
    assert lines == []
    assert status(Snapshot.of(cell, 870))["sensors"]["a"]["health"] == "ok"
    if wakes == "to_send":
        assert metrics(Snapshot.of(cell, 870))["aoi_reports_missing_total"] == 0


def test_a_reload_logs_no_change_twice_and_none_for_a_sensor_that_is_gone():
    cell, health_log = gateway_cell(Sensor("a", 400, IDEAL), Sensor("b", 4, IDEAL)), HealthLog()
    health_log.review(Snapshot.of(cell, 99))
    reloaded = gateway_cell(cell.plan.sensors[1])
    with capture_logs() as lines:
        health_log.review(Snapshot.of(reloaded, 100))
    assert lines == []

"""The log of changes in the sensors' states."""

import numpy as np
import pytest
from structlog.testing import capture_logs

from aoi_adapters.monitoring.health_log import HealthLog
from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.monitoring.troubles import Trouble
from aoi_controller.events import Batch
from aoi_controller.plan import Sensor
from tests.adapters.monitoring.views import IDEAL, REAL, Network, gateway_cell, metrics, run, status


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


def test_a_gateway_that_stops_is_not_logged_as_silent_sensors():
    with capture_logs() as lines:
        HealthLog().review(Snapshot.of(run(gateway_cell(), 20), 140))
    assert [line["event"].partition(":")[0] for line in lines] == ["sensors are stale", "the gateway radio is silent"]


def test_the_radio_is_called_silent_only_for_time_in_which_it_could_have_been_heard():
    cell, verdicts = run(gateway_cell(), 20), []
    for has_broker, now in ((False, 20), (False, 100), (True, 101), (True, 112), (False, 113)):
        cell.listen(now, has_broker)
        verdicts.append(Trouble.GATEWAY_SILENT in Snapshot.of(cell, now).troubles)
    assert verdicts == [False, False, False, True, True]


def test_a_silence_and_its_end_are_each_logged_once():
    network, health_log = Network(3).send_for(hours=2), HealthLog()
    with capture_logs() as lines:
        for devices in ([0], [0], [0, 1, 2], [0, 1, 2]):
            health_log.review(network.send_for(hours=3, devices=devices).snapshot())
    assert [line["event"].partition(":")[0] for line in lines] == [
        "sensors are offline, silent",
        "sensors are stale",
        "sensors are back to normal",
    ]
    assert [line["sensors"] for line in lines] == [network.plan.ids[1:]] * 3

"""What `aoictl status` prints."""

from dataclasses import replace

import numpy as np
import pytest

from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_controller.plan import Sensor
from tests.adapters.monitoring.views import IDEAL, gateway_cell, metrics, run, shown, status


def test_the_table_shows_energy_over_time_as_power():
    cell = run(gateway_cell(*(Sensor(f"s{number}", 4, IDEAL) for number in range(10))), 200)
    lines = shown(status(Snapshot.of(cell, 199)))
    total, unit = lines[1].partition(" in all")[0].split()[-2:]
    assert float(total) == pytest.approx(10 * 60 / 7, rel=0.1)
    assert unit == lines[3].split()[-2] == "uW"


def test_with_no_broker_no_sensor_is_listed_as_ok():
    states = [
        {line.split()[1] for line in shown(status(Snapshot.of(gateway_cell(), now), ready=False))[3:]}
        for now in (1, 99)
    ]
    assert states == [{"unknown"}, {"silent"}]


def test_a_lorawan_cell_is_shown_in_times_and_with_its_own_readings():
    snapshot = Snapshot.of(run(gateway_cell(), 2), 1)
    own = {"downlinks": np.array([1, 0]), "interval_s": np.array([600, np.nan]), "battery_percent": np.array([80.0, 5])}
    snapshot = replace(snapshot, sensors=snapshot.sensors | own)
    assert metrics(snapshot)['aoi_sensor_battery_ratio{sensor="a"}'] == pytest.approx(0.8)
    assert "4.0 s 10 min 80%" in " ".join(" ".join(shown(status(snapshot))).split())


def test_the_status_of_an_older_daemon_can_be_shown():
    fetched = status(Snapshot.of(run(gateway_cell(Sensor("a", 4, IDEAL)), 9), 8))
    del fetched["gateway_silent"], fetched["sensors"]["a"]["wakes"], fetched["sensors"]["a"]["mean_draw_w"]
    assert shown(fetched)[3].split()[:2] == ["a", "ok"]

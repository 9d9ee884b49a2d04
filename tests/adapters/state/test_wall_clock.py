"""How long the daemon was down, and whether that is known. ../daemon/test_freshness.py has what follows from it."""

import time

import pytest
from structlog.testing import capture_logs

from aoi_adapters.state import wall_clock
from aoi_adapters.state.wall_clock import Moment, WallClock
from aoi_controller.accounting.sensor_state import SensorState
from aoi_controller.cell import Cell
from tests.lorawan import Lone

SAVED_AT = Moment(1.7e9, "a boot", 100.0)


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """A function that sets its clocks."""
    monkeypatch.setattr(wall_clock, "_SYNCHRONIZED", tmp_path / "synchronized")

    def set_clocks(moment, asleep_s=0):
        monkeypatch.setattr(Moment, "now", lambda: moment)
        monkeypatch.setattr(time, "monotonic", lambda: moment.boot_s - asleep_s)

    with capture_logs():
        yield set_clocks


def restarted(machine, moment, ran_on_s=0):
    """A device with a limit of two hours, which was heard just before the state was saved."""
    device = Lone(limit_s=7200)
    device.cell.set_clock(SAVED_AT.wall_s - 600)
    device.send(1, 600)
    machine(moment)
    clock, saved, cell = WallClock(SAVED_AT, ran_on_s), device.cell.saved_state(), Cell(device.plan)
    cell.resume(saved, 0, clock.downtime, moment.boot_s)
    clock.review(cell)
    return clock, cell


def shown(cell):
    readings = cell.readings(time.monotonic())
    assert readings["last_seen"].item() == SAVED_AT.wall_s
    return round(readings["age_slots"].item() / 10), SensorState(readings["state"].item()).name.lower()


@pytest.mark.parametrize(
    ("moment", "ran_on_s", "age_s", "state"),
    [
        pytest.param(Moment(1.7e9 + 60, "a boot", 160), 0, 60, "fresh", id="the same boot"),
        pytest.param(Moment(1.7e9 + 3600, "next", 20), 0, 3600, "fresh", id="an hour off"),
        pytest.param(Moment(1.7e9 + 30, "next", 20), 0, 30, "not_heard", id="a clock that was saved and restored"),
        pytest.param(Moment(1.7e9 + 130, "next", 20), 300, 320, "not_heard", id="the same, after a power cut"),
        pytest.param(Moment(20, "next", 20), 0, 20, "not_heard", id="1970"),
        pytest.param(Moment(20, "next", 20), 300, 320, "not_heard", id="1970, after a power cut"),
        pytest.param(Moment(4e9, "next", 20), 0, 20, "not_heard", id="the far future"),
    ],
)
def test_the_wall_clock_is_believed_only_if_a_wrong_one_would_show_otherwise(machine, moment, ran_on_s, age_s, state):
    assert shown(restarted(machine, moment, ran_on_s)[1]) == (age_s, state)


def test_a_quick_reboot_is_believed_once_the_clock_is_synchronized(machine, tmp_path):
    clock, cell = restarted(machine, Moment(1.7e9 + 30, "next", 20))
    (tmp_path / "synchronized").touch()
    clock.review(cell)
    assert shown(cell) == (30, "fresh")


def test_data_grows_older_while_the_machine_is_suspended(machine):
    clock, cell = restarted(machine, Moment(1.7e9 + 60, "a boot", 160))
    machine(Moment(1.7e9 + 86_460, "a boot", 86_560), asleep_s=86_400)
    clock.review(cell)
    assert shown(cell) == (86_460, "stale")

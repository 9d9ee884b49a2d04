import math
from dataclasses import replace
from datetime import UTC, date, datetime

import pytest

from aoi_controller.cell import Cell
from aoi_controller.events import BatteryLevel, Notice, Uplink
from tests import lorawan
from tests.adapters.state.running_cell import RunningCell, plan_with
from tests.adapters.state.test_ages_across_restarts import send_every

DAY_S = 86400
TODAY_S = datetime(2026, 6, 9, tzinfo=UTC).timestamp()
HUNDRED_DAYS_AGO = date(2026, 3, 1)


def replaced(plan, day):
    return replace(plan, sensors=(replace(plan.sensors[0], battery_replaced=day),))


def days_used(running, wall_s=TODAY_S):
    running.cell.set_clock(wall_s - running.now)
    readings = running.cell.readings(running.now)
    return (readings["battery_days"] - readings["battery_days_left"]).item()


@pytest.fixture
def running(tmp_path):
    with RunningCell(tmp_path, plan_with("timer")) as running:
        yield running


def test_the_count_runs_from_the_first_packet_and_through_a_restart(running):
    running.run_for(30 * DAY_S)
    assert math.isnan(running["battery_days_left"])
    running.packet()
    send_every(running, 1800, 96)
    assert days_used(running) == pytest.approx(2, abs=0.01)
    running.restart(down_s=10 * DAY_S)
    assert days_used(running) == pytest.approx(12, abs=0.01)


def test_a_date_of_replacement_starts_the_count_afresh(running):
    send_every(running, 1800, 96)
    running.reload(replaced(running.plan, HUNDRED_DAYS_AGO))
    assert days_used(running) == pytest.approx(100)
    running.reload(replaced(running.plan, date(2026, 6, 9)))
    assert days_used(running) == 0


def test_a_wall_clock_in_1970_gives_back_no_charge(running):
    running.reload(replaced(running.plan, HUNDRED_DAYS_AGO))
    running.packet()
    send_every(running, 1800, 96)
    assert days_used(running, wall_s=0) == pytest.approx(2, abs=0.01)


def test_charge_spent_at_a_higher_current_stays_spent(running):
    send_every(running, 1800, 48)
    running.cell.scheduler.accounting.meter.energy_j += 240 * 3.6 * 3 / 2  # half of 240 mAh at 3 V
    running.reload(plan_with("timer", limit_s=1000))  # which starts a new mean current
    send_every(running, 1800, 48)
    assert running["battery_days_left"] == pytest.approx(running["battery_days"] / 2, rel=0.01)


def test_a_silent_sensor_has_no_days_left_to_show(running):
    send_every(running, 1800, 5)
    running.run_for(DAY_S)
    assert math.isnan(running["battery_days_left"])


@pytest.mark.parametrize(("percent", "days_left"), [(80, 400), (0, 0), (97, math.nan)])
def test_a_reported_level_is_extended_from_the_date_of_replacement(percent, days_left):
    cell = Cell(replaced(lorawan.config().plan, HUNDRED_DAYS_AGO))
    cell.poll(0)
    for news in (Uplink(1), BatteryLevel(percent)):
        cell.receive(Notice(0, news), 0)
    cell.set_clock(TODAY_S)
    assert cell.readings(0)["battery_days_left"].item() == pytest.approx(days_left, nan_ok=True)


def test_the_first_packet_alone_does_not_make_a_battery_look_empty(running):
    send_every(running, 2, 1)
    at_first = running["battery_days_left"]
    send_every(running, 1800, 48)
    assert at_first == pytest.approx(running["battery_days_left"], rel=0.05)

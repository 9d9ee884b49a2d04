import pytest

from aoi_controller.accounting.health_monitor import Health
from aoi_controller.cell import Cell
from aoi_controller.groups.booked.round_planner import longest_gap
from aoi_simulator.studies import in_memory
from tests.simulator import sleepers


def play(plan, slots, **faults):
    cell, fleet = Cell(plan), sleepers.fleet(plan, **faults)
    list(in_memory.schedules(cell, fleet, slots))
    return cell, fleet.result()


@pytest.mark.parametrize(
    ("deadline", "retries", "gap"), [(7, 0, 7), (7, 3, 4), (200, 3, 193), (1800, 0, 1777), (1800, 7, 900)]
)
def test_the_gap_between_rounds_leaves_time_for_the_retries(deadline, retries, gap):
    assert longest_gap(deadline, retries) == gap


@pytest.mark.parametrize(("limit", "deadline", "period"), [(1000, 29, 27), (450, 899, 880), (5, 100, 9)])
def test_the_tighter_of_limit_and_deadline_sets_the_period(limit, deadline, period):
    _, result = play(sleepers.plan("to_send", limit=limit, max_age=deadline), 40 * period)
    assert result.peak_age_slots <= deadline
    assert result.sensors["s1"].samples == pytest.approx(40, abs=3)


def test_rounds_start_earlier_where_packets_are_lost():
    _, result = play(sleepers.plan("to_send", "to_send", limit=8, max_age=15), 1500, update_loss=0.2)
    assert result.stale_share <= 0.001


def test_a_deadline_out_of_reach_is_reported():
    cell, _ = play(sleepers.plan("to_send", limit=4, max_age=7), 500, update_loss=0.7)
    assert cell.readings(cell.opened_at)["health"][0] in (Health.UNREACHABLE, Health.SILENT)

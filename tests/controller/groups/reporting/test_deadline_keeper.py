from dataclasses import replace

import numpy as np
import pytest

from aoi_controller.accounting.health_monitor import Health
from aoi_controller.cell import Cell
from aoi_simulator.scenario import Scenario
from aoi_simulator.studies import bounds, compare, in_memory
from aoi_simulator.traces.trace import Trace
from aoi_simulator.world.faults import Faults
from tests import cells
from tests.controller.policies.test_own_policy import under

POLICIES = {
    "adaptive": lambda plan: plan,
    "fixed": lambda plan: replace(plan, policy="fixed"),
    "dpp": lambda plan: replace(plan, policy="dpp", solver="greedy", v=1e12),
    "one that wants nothing": lambda plan: under(lambda slot: 0 * slot.age_slots, plan),
    "one that wants only the first": lambda plan: under(lambda slot: 1e90 * (np.array(slot.ids) == "s1"), plan),
}


def play(plan, slots, gain_db=-100.0, **faults):
    """On a channel that never changes. Returns the cell, and the fleet's count for each sensor."""
    trace = Trace(np.full((1, len(plan.sensors), plan.subchannels), gain_db))
    cell, fleet = Cell(plan), Scenario(0, trace, faults=Faults(**faults)).fleet(plan)
    list(in_memory.schedules(cell, fleet, slots))
    return cell, list(fleet.result().sensors.values())


def health(cell):
    return cell.readings(cell.opened_at)["health"].tolist()


@pytest.mark.parametrize("wakes", ["every_slot", "to_report"])
@pytest.mark.parametrize("policy", POLICIES)
def test_deadlines_that_just_fit_are_kept_from_cold_under_any_policy(policy, wakes):
    plan = POLICIES[policy](cells.with_deadlines(cells.plan(6, 2, limit=50), 3, wakes=wakes))
    assert cells.play(plan, 20).peak_age_slots == 3


def test_unequal_deadlines_share_one_subchannel():
    deadlines = [3, 6, 12, 12, 24, 24]
    result = cells.play(cells.with_deadlines(cells.plan(6, 1, limit=50, policy="fixed"), deadlines), 100)
    assert result.stale_share == 0


@pytest.mark.parametrize(("limit", "deadline"), [(4, 9), (100, 7)])
def test_adaptive_keeps_both_limits_near_the_bound_whichever_is_the_tighter(limit, deadline):
    plan = cells.with_deadlines(cells.plan(4, limit=limit), deadline)
    result, cost_w = cells.play(plan, 500), compare.solo_costs_w(plan, Scenario(), 500)
    assert result.peak_age_slots == deadline
    assert result.worst_age < 1.02
    assert result.mean_power_w < 1.06 * bounds.causal_bound_w(cost_w, plan.limit_slots, deadline_slots=deadline).sum()


@pytest.mark.parametrize("fault", [{"update_loss": 0.2}, {"report_loss": 0.2}, {"update_delay_slots": 2}])
def test_a_sample_starts_early_enough_for_retries_and_delays(fault):
    _, sensors = play(cells.with_deadlines(cells.plan(5, 5, policy="fixed"), 7), 300, **fault)
    assert sum(one.stale_slots for one in sensors) <= 10  # all from before the fault is learnt; otherwise over 50


def test_in_an_overload_the_most_demanding_give_way_and_the_cell_says_so():
    plan = cells.with_deadlines(cells.plan(5, 1, limit=[50, 50, 50, 10, 10]), [2, 2, 2, 20, None])
    cell, (*demanding, modest, with_none) = play(plan, 200)
    assert cell.is_overloaded()
    assert health(cell) == [Health.OK] * 5
    assert max(one.peak_age_slots for one in demanding) <= 5
    assert modest.stale_slots == 0
    assert with_none.mean_age_slots < 12


def test_a_want_of_subchannels_that_arithmetic_cannot_show_is_reported_and_starves_nobody():
    """Each packet needs both subchannels."""
    plan = cells.plan(5, 2, 0.01, [2, 2, 2, 2, 10], {"max_power_dbm": -22.5}, policy="fixed")
    cell, sensors = play(cells.with_deadlines(plan, [3, 3, 3, 3, None]), 150, gain_db=-92.0)
    assert cell.is_overloaded()
    assert health(cell) == [Health.OK] * 5
    assert sensors[-1].peak_age_slots <= 40


def test_a_deadline_out_of_reach_is_reported_across_a_reload_and_its_packets_are_rationed():
    plan = cells.with_deadlines(cells.plan(1, 1, limit=500, policy="fixed"), 7)
    cell, (sensor,) = play(replace(plan, policy="adaptive"), 500, update_loss=0.75)
    assert (health(cell), cell.is_overloaded()) == ([Health.UNREACHABLE], False)
    assert sensor.samples < 2.5 * 500 / 7
    for reloaded, expected in ((plan, Health.UNREACHABLE), (cells.with_deadlines(plan, None), Health.OK)):
        successor = Cell(reloaded)
        successor.scheduler.take_over(cell.scheduler)
        assert health(successor) == [expected]

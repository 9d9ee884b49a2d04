"""Sensors that sleep between samples, and report while awake."""

from dataclasses import replace

import numpy as np
import pytest

from aoi_controller.cell import Cell
from aoi_controller.events import Beacon, Report, Update
from aoi_simulator.scenario import Scenario
from aoi_simulator.studies import bounds, compare, in_memory
from tests import cells
from tests.simulator import sleepers

GOOD = [-60.0] * 4


def asleep(clock="timer"):
    """A cell whose one sensor has been granted in slot 0, and the slot in which it is to wake."""
    cell = Cell(sleepers.plan("to_report", limit=100, clock=clock))
    cell.poll(0)
    cell.receive(Report(0, 0, GOOD), 0)
    return cell, cell.poll(0).grants[0].wake_slot


@pytest.mark.parametrize(("limit", "allowed"), [(4, 1.05), (20, 1.08)])
def test_it_comes_close_to_the_exact_bound(limit, allowed):
    plan, scenario = cells.plan(5, 8, limit=limit), Scenario()
    cost_w = compare.solo_costs_w(plan, scenario, 1500)
    report_w = np.median(cost_w, axis=0) / 10
    sensors = tuple(
        replace(one, wakes="to_report", own_radio=replace(one.radio, report_energy_j=float(joules)))
        for one, joules in zip(plan.sensors, report_w, strict=True)
    )
    result = in_memory.run(scenario.fleet(replace(plan, sensors=sensors)), 1500)
    spent_w = sum(one.energy_j for one in result.sensors.values()) / 1500
    assert spent_w <= allowed * bounds.causal_bound_w(cost_w, plan.limit_slots, report_w).sum()
    assert result.worst_age <= 1.01


@pytest.mark.parametrize("policy", ["adaptive", "fixed", "dpp"])
def test_every_policy_lets_it_sleep(policy):
    plan = replace(sleepers.plan("to_report", "to_report"), policy=policy, v=3000.0)
    cell, fleet = Cell(plan), sleepers.fleet(plan)
    list(in_memory.schedules(cell, fleet, 600))
    for own, current_ua in zip(fleet.result().sensors.values(), cell.readings(599)["mean_current_ua"], strict=True):
        assert own.mean_age_slots <= 10.1
        assert own.current_ua_by_use["reports"] < 0.2 * 30
        assert current_ua == pytest.approx(own.mean_current_ua, rel=0.02)
    assert cell.counts.missing_reports == 0


def test_a_sleeper_is_neither_awaited_nor_missed_nor_silent_before_it_is_due():
    cell, wake_slot = asleep("lockstep")
    cell.receive(Update(0, 0), 0)
    while cell.poll(0):
        assert not cell.readings(cell.opened_at)["health"].any()
    assert (cell.slot) == wake_slot
    assert not (cell.decided)
    assert (cell.counts.missing_reports) == 0
    assert wake_slot == 199


def test_a_sensor_whose_packet_was_lost_is_still_awaited():
    cell, _ = asleep()
    cell.receive(Update(0, 0, lost=True), 0)
    assert [cell.poll(1), cell.poll(1)] == [Beacon(1), None]


def test_a_sleeper_that_missed_its_acknowledgement_is_sent_back_to_sleep():
    cell, _ = asleep()
    cell.receive(Update(0, 0), 0)
    cell.poll(1)
    cell.receive(Report(1, 0, GOOD), 1)
    assert cell.poll(1).grants[0].wake_slot > 190


def test_a_sleeper_is_still_asleep_after_a_reload():
    old, wake_slot = asleep("lockstep")
    old.receive(Update(0, 0), 0)
    cell = Cell(old.plan)
    cell.take_over(old)
    while cell.poll(0):
        pass
    assert cell.slot == wake_slot


def test_only_a_sleeper_is_given_a_wake_slot():
    plan = sleepers.plan("every_slot", "to_report")
    grants = [one for schedule in in_memory.schedules(Cell(plan), sleepers.fleet(plan), 60) for one in schedule.grants]
    assert {(grant.sensor, grant.wake_slot is not None) for grant in grants} == {(0, False), (1, True)}

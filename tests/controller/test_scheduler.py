"""The closed loop when radios and links are not the paper's."""

from dataclasses import replace

import numpy as np
import pytest

from aoi_controller.accounting.health_monitor import Health
from aoi_controller.cell import Cell
from aoi_simulator.scenario import Scenario
from aoi_simulator.studies import in_memory
from aoi_simulator.traces.trace import Trace
from aoi_simulator.world.faults import Faults
from tests import cells

SINGLE_CARRIER = {"max_subchannels": 1, "power_step_db": 1, "min_power_dbm": -20, "max_power_dbm": 23}


def loss_rate(result):
    return sum(one.losses for one in result.sensors.values()) / sum(one.samples for one in result.sensors.values())


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["update_loss", "update_silent"])
def test_limits_hold_on_a_stepped_single_carrier_radio_that_loses_a_fifth(fault):
    result = cells.play(cells.plan(limits=SINGLE_CARRIER), 3000, **{fault: 0.2})
    assert loss_rate(result) == pytest.approx(0.2, abs=0.02)
    for one in result.sensors.values():
        assert (one.refused, one.mean_age_slots) == (0, pytest.approx(4, rel=0.01))


@pytest.mark.slow
@pytest.mark.parametrize("target", [0.02, 0.1])
def test_the_margin_brings_loss_to_its_target(target):
    result = cells.play(cells.plan(target_loss=target), 3000, estimation_error_db=3)
    assert target / 2 <= loss_rate(result) <= 2 * target
    assert result.worst_age < 1.01


def test_a_margin_cannot_keep_a_sensor_out_of_reach():
    plan = cells.plan(1, 1, limits={"max_power_dbm": 0}, target_loss=0.1)
    cell, fleet = Cell(plan), Scenario(trace=Trace(np.full((1, 1, 1), -135.0))).fleet(plan)
    cell.scheduler.reporting.grants.margin_db[:] = 20
    assert any(schedule.grants for schedule in in_memory.schedules(cell, fleet, 100))


@pytest.mark.parametrize(
    ("timing", "faults"),
    [
        ({}, {"report_loss": 0.2, "report_late": 0.1, "report_duplicate": 0.2}),
        ({}, {"report_every": 3}),
        ({}, {"update_late": 0.3, "update_delay_slots": 2}),
        ({"clock": "gateway"}, {"gateway_gap": 0.2, "gateway_restart_every": 400}),
    ],
)
def test_limits_hold_when_messages_misbehave(timing, faults):
    assert 0.98 < cells.play(cells.plan(5, 4, timing=timing), 2000, **faults).worst_age < 1.01


def test_a_sensor_is_not_granted_again_while_its_update_is_on_the_way():
    plan = cells.plan(3, 4, limit=8)
    result = cells.play(plan, 1000, cells.gains_db(1, 3, 4), update_late=1, update_delay_slots=3)
    assert max(one.samples for one in result.sensors.values()) < 1000 / 8  # the period can be 9
    assert result.worst_age < 1.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("health", "policy"),
    [
        (Health.SILENT, "adaptive"),
        (Health.SILENT, "dpp"),
        (Health.UNREACHABLE, "adaptive"),
        (Health.UNRESPONSIVE, "adaptive"),
    ],
)
def test_a_long_outage_neither_starves_the_others_nor_is_repaid(health, policy):
    plan = cells.plan(4, 2, limits={"max_power_dbm": 40}, policy=policy, v=300.0)
    gain_db, faults = cells.gains_db(6000, 4, 2), Faults(dead=(("s4", 600, 5600),) * (health == Health.SILENT))
    gain_db[600:5600, 3] -= 100 * (health == Health.UNREACHABLE)
    cell, fleet = Cell(plan), Scenario(trace=Trace(gain_db), faults=faults).fleet(plan)
    obey, granted = fleet.obey, []
    if health == Health.UNRESPONSIVE:
        fleet.obey = lambda slot, grant: None if grant.sensor == 3 and 600 <= slot < 5600 else obey(slot, grant)
    for schedule in in_memory.schedules(cell, fleet, 6000):
        granted.append(any(grant.sensor == 3 for grant in schedule.grants))
        if schedule.slot == 5599:
            assert cell.readings(cell.opened_at)["health"].tolist() == [0, 0, 0, health]
            assert cell.scheduler.accounting.age_tracker.virtual_queue[3] < 200
    assert all(fleet.result().sensors[name].mean_age_slots <= 4.02 for name in ("s1", "s2", "s3"))
    assert np.mean(granted[1000:5600]) < 0.03
    assert np.mean(granted[5600:5800]) < 1.3 * np.mean(granted[200:600])
    assert np.mean(granted[5800:]) == pytest.approx(np.mean(granted[200:600]), rel=0.25)
    assert not cell.readings(cell.opened_at)["health"].any()
    assert not cell.scheduler.accounting.age_tracker.over_limit().any()


def test_an_overloaded_cell_is_flagged_bounded_and_fair():
    plan = cells.plan(10, 1, limit=3)
    gain_db = cells.gains_db(2000, 10, 1) + np.linspace(60, 0, 10)[:, None]
    cell, fleet = Cell(plan), Scenario(trace=Trace(gain_db)).fleet(plan)
    for _ in in_memory.schedules(cell, fleet, 2000):
        pass
    assert cell.is_overloaded()
    assert cell.scheduler.accounting.age_tracker.over_limit().all()
    assert cell.scheduler.accounting.age_tracker.virtual_queue.max() <= 50 * 3**2
    assert fleet.result().worst_age * 3 < 1.2 * 5.5  # taking turns gives 5.5


def test_a_restored_cell_decides_as_the_original_would():
    plan = cells.plan(5, 4, target_loss=0.1)
    runs = []
    for interrupted in (False, True):
        cell, fleet = Cell(plan), Scenario(faults=Faults(update_loss=0.1)).fleet(plan)
        list(in_memory.schedules(cell, fleet, 300))
        if interrupted:
            cell, old = Cell(plan), cell
            cell.take_over(old)
        runs.append([[grant.sensor for grant in one.grants] for one in in_memory.schedules(cell, fleet, 40)])
    assert runs[0] == runs[1]


def test_memory_follows_the_id_and_downtime_ages_data_without_debt():
    plan = cells.plan(3, 4)
    old = Cell(plan)
    list(in_memory.schedules(old, Scenario().fleet(plan), 200))
    saved = old.saved_state()
    first, _, third = plan.sensors
    new = Cell(replace(plan, sensors=(third, replace(first, id="new"), first)))
    new.scheduler.resume(saved, 10**6)
    assert new.scheduler.accounting.meter.energy_j.tolist() == [
        saved.columns["energy_j"][2],
        0,
        saved.columns["energy_j"][0],
    ]
    assert (new.scheduler.accounting.freshness.age_slots >= 10**6).tolist() == [True, False, True]
    schedules = list(in_memory.schedules(new, Scenario(distances_m=(440, 170)).fleet(new.plan), 70))
    assert sum(len(schedule.grants) for schedule in schedules) < 1.3 * 3 * 70 / 7
    assert new.scheduler.accounting.age_tracker.virtual_queue.max() < 100


@pytest.mark.parametrize(
    ("settings", "samples", "mean_power_w"),
    [
        ({"airtime_s": 0.01}, 264, 4.401152086853517),
        ({"policy": "dpp", "v": 300.0}, 1011, 0.06580627115891978),
        ({"policy": "fixed"}, 213, 0.029253863946762333),
        ({"target_loss": 0.1, "limits": SINGLE_CARRIER}, 277, 0.09224225578257993),
    ],
)
def test_a_cell_that_never_sleeps_decides_as_the_first_release_did(settings, samples, mean_power_w):
    result = cells.play(cells.plan(**settings), 150, update_loss=0.1)
    assert sum(one.samples for one in result.sensors.values()) == samples
    assert result.mean_power_w == pytest.approx(mean_power_w, rel=1e-6)

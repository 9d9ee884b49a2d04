from dataclasses import replace

import pytest

from aoi_simulator.scenario import Scenario
from aoi_simulator.studies import battery, longer_slots
from aoi_simulator.traces.trace import Trace
from aoi_simulator.world.faults import Faults
from tests.simulator import sleepers


@pytest.mark.parametrize(
    ("sensors", "limit", "slots", "factor"),
    [(6, 900, 90_000, 30), (6, 900, 3000, 1), (6, 15, 90_000, 1), (100, 900, 90_000, 7)],
)
def test_slots_are_joined_only_in_a_long_run_of_a_quiet_cell_with_long_limits(sensors, limit, slots, factor):
    assert longer_slots.slots_per_step(sleepers.plan(*["to_report"] * sensors, limit=limit), slots) == factor


@pytest.mark.parametrize("way", ["every_slot", "to_report"])
def test_longer_slots_draw_the_same_current(way, monkeypatch):
    monkeypatch.setattr(longer_slots, "_MIN_STEPS", 200)
    plan = sleepers.plan(way, limit=30)
    gain_db = battery.gains_db(plan, Scenario(distances_m=(5, 5)), 400)
    exact = battery.play(way, plan, Scenario(trace=Trace(gain_db)), 400)
    quick = battery.play_reporters(way, plan, Scenario(), gain_db)
    assert quick.slots_per_step == 2
    assert quick.current_ua_by_use == pytest.approx(exact.current_ua_by_use, rel=0.02)
    assert quick.mean_power_w == pytest.approx(exact.mean_power_w, rel=0.02)


def test_faults_are_played_slot_by_slot(monkeypatch):
    monkeypatch.setattr(longer_slots, "_MIN_STEPS", 10)
    plan, scenario = sleepers.plan("to_report", limit=30), Scenario(faults=Faults(dead=(("s1", 5, 10),)))
    assert (
        battery.play_reporters("to_report", plan, scenario, battery.gains_db(plan, scenario, 20)).slots_per_step is None
    )


@pytest.mark.parametrize("way", ["every_slot", "to_report"])
def test_a_v_means_the_same_in_longer_slots(way, monkeypatch):
    monkeypatch.setattr(longer_slots, "_MIN_STEPS", 150)
    plan = replace(sleepers.plan(way, limit=45), policy="dpp", v=3e6)
    gain_db = battery.gains_db(plan, Scenario(distances_m=(5, 5)), 450)
    exact = battery.play(way, plan, Scenario(trace=Trace(gain_db)), 450)
    quick = battery.play_dpp(way, plan, Scenario(), gain_db, lambda: None)
    assert quick.v == 3e6
    assert quick.worst_age == pytest.approx(exact.worst_age, rel=0.05)
    assert quick.mean_current_ua == pytest.approx(exact.mean_current_ua, rel=0.02)

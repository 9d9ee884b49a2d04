from dataclasses import replace

import numpy as np
import pytest

from aoi_controller.cell import Cell
from aoi_controller.policies.adaptive.thresholds import threshold
from aoi_simulator.scenario import Scenario
from aoi_simulator.studies import bounds, compare, in_memory
from aoi_simulator.traces.trace import Trace
from tests import cells

SPREAD_60_DB = np.linspace(60, 0, 10)[:, None]


def jump(decibels):
    gain_db = cells.gains_db(2000, 10, 10)
    gain_db[900:, [2, 9]] += decibels
    return gain_db


@pytest.mark.parametrize(("airtime_s", "allowed"), [(1.0, 1.03), (0.01, 1.04)])
@pytest.mark.parametrize("seed", [0, 1])
def test_it_comes_close_to_the_bound_from_cold(airtime_s, allowed, seed):
    plan, scenario = cells.plan(airtime_s=airtime_s), Scenario(seed)
    fleet = scenario.fleet(plan)
    ages = [fleet.result().worst_age for _ in in_memory.schedules(Cell(plan), fleet, 2000)]
    bound_w = bounds.causal_bound_w(compare.solo_costs_w(plan, scenario, 2000), plan.limit_slots).sum()
    assert fleet.result().mean_power_w <= allowed * bound_w
    assert ages[-1] <= 1.005
    assert max(ages[199:]) <= 1.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plan", "channel"),
    [
        pytest.param(cells.plan(), lambda: cells.gains_db(1, 10, 10), id="static"),
        pytest.param(cells.plan(), lambda: cells.gains_db(2000, 10, 10, correlation=0.97), id="correlated"),
        pytest.param(cells.plan(), lambda: jump(20), id="20 dB better"),
        pytest.param(cells.plan(), lambda: jump(-20), id="20 dB worse"),
        pytest.param(cells.plan(airtime_s=0.01), lambda: cells.gains_db(2000, 10, 10) + SPREAD_60_DB, id="60 dB apart"),
        pytest.param(
            cells.plan(10, 2, limit=3.5, limits={"max_subchannels": 1}),
            lambda: cells.gains_db(2000, 10, 2) + SPREAD_60_DB,
            id="60 dB apart and crowded",
        ),
    ],
)
def test_it_keeps_the_limits_on_less_than_the_fixed_rate(plan, channel):
    gain_db = channel()
    result = cells.play(plan, 2000, gain_db)
    assert result.worst_age <= 1.005
    assert result.mean_power_w < cells.play(replace(plan, policy="fixed"), 2000, gain_db).mean_power_w


@pytest.mark.slow
def test_limits_from_one_and_a_half_to_ten_thousand_share_a_cell():
    result = cells.play(cells.plan(4, 4, limit=[1.5, 20, 400, 10_000]), 24_000)
    for one in result.sensors.values():
        assert 0.6 * one.limit_slots < one.mean_age_slots <= 1.005 * one.limit_slots


@pytest.mark.parametrize(("subchannels", "airtime_s"), [(8, 0.01), (16, 1.0), (12, 0.01)])
def test_scaling_every_gain_changes_no_decision(subchannels, airtime_s):
    plan = cells.plan(9, subchannels, airtime_s)
    gain_db = (cells.gains_db(400, 9, subchannels) / 3).round() * 3  # coarse, so full of ties

    def decisions(shift_db):
        fleet = Scenario(trace=Trace(gain_db + shift_db)).fleet(plan)
        return [[(g.sensor, g.subchannels) for g in one.grants] for one in in_memory.schedules(Cell(plan), fleet, 400)]

    assert decisions(0) == decisions(60) == decisions(-60)


@pytest.mark.parametrize("spread", [0.2, 0.6])
def test_the_threshold_table_gives_the_mean_age_asked_for(spread):
    rng, age, total = np.random.default_rng(0), np.ones(500), 0.0
    for _ in range(400):
        total += age.mean()
        cheap = np.exp(rng.normal(0, spread, 500)) < threshold(np.full(500, spread), np.full(500, 5.0), age)
        age = np.where(cheap, 1, age + 1)
    assert total / 400 == pytest.approx(5, rel=0.05)

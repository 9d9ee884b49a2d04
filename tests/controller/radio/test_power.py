import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aoi_controller.radio import RadioTable
from aoi_controller.solvers.problem import Problem
from tests import cells

gain_lists = st.lists(st.floats(-170, -100), min_size=1, max_size=8)
airtimes = st.sampled_from([100.0, 1.0, 0.01, 0.001])


def fill(gain_db, radio):
    problem = Problem.of(np.array([gain_db], dtype=float), RadioTable.of([radio]))
    return problem.power_w(np.ones((1, len(gain_db)), bool))[0], np.array(
        cells.floors_w(10 ** (np.array(gain_db) / 10), radio)
    )


@given(gain_lists, airtimes)
def test_water_filling_meets_the_optimality_conditions(gain_db, airtime_s):
    radio = cells.radio(len(gain_db), airtime_s)
    power_w, floor_w = fill(gain_db, radio)
    level_w = (power_w + floor_w)[power_w > 0]
    assert cells.bits_per_hz(power_w, floor_w) == pytest.approx(radio.load, rel=1e-8)
    assert level_w == pytest.approx(level_w[0], rel=1e-9, abs=0)
    assert (floor_w[power_w == 0] >= level_w[0] * (1 - 1e-9)).all()


@given(gain_lists, st.floats(-10, 30))
def test_a_minimum_power_is_met_at_the_least_cost(gain_db, min_power_dbm):
    radio = cells.radio(len(gain_db), min_power_dbm=min_power_dbm)
    power_w, floor_w = fill(gain_db, radio)
    ranked = sorted(floor_w)
    best_w = min(
        cells.least_power_by_bisection(ranked[:width], radio.load, radio.lowest_level_w)
        for width in range(1, len(ranked) + 1)
    )
    assert power_w.sum() == pytest.approx(best_w, rel=1e-6, abs=0)


def test_steps_on_several_subchannels_come_close_to_the_best_levels():
    radio = cells.radio(3, power_step_db=2, min_power_dbm=0)
    levels = np.array(list(itertools.product([0, *10 ** (np.arange(0, 50, 2) / 10 - 3)], repeat=3)))
    ratios = []
    for gain_db in np.random.default_rng(0).normal(-140, 3, (60, 3)):
        power_w, floor_w = fill(gain_db, radio)
        fitting = levels[np.log2(1 + levels / floor_w).sum(axis=1) >= radio.load]
        ratios.append(power_w.sum() / fitting.sum(axis=1).min())
    assert min(ratios) > 1 - 1e-9
    assert np.mean(ratios) < 1.04  # rounding every subchannel up would cost about 1.26


def test_an_snr_gap_raises_the_power_by_as_much():
    plain, gapped = (fill([-130, -133], cells.radio(2, snr_gap_db=gap))[0] for gap in (0, 10))
    assert gapped == pytest.approx(10 * plain)


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ({"airtime_s": 0}, "airtime_s must be positive"),
        ({"max_power_dbm": float("nan")}, "max_power_dbm must be finite"),
        ({"snr_gap_db": -1}, "snr_gap_db must not be negative"),
        ({"min_power_dbm": 1, "max_power_dbm": 2, "power_step_db": 3}, "no power level"),
    ],
)
def test_an_impossible_radio_is_refused(limits, cause):
    with pytest.raises(ValueError, match=cause):
        cells.radio(2, **limits)

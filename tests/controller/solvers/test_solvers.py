import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aoi_controller import solve_slot
from aoi_controller.radio import RadioTable
from aoi_controller.solvers.auto import exact
from aoi_controller.solvers.problem import Problem
from benchmarks.solver import excess, problems
from tests import cells

SOLVERS = ["auto", "greedy", "exhaustive"]
LIMITS = [
    {},
    {"max_power_dbm": 30},
    {"min_power_dbm": 22},
    {"max_subchannels": 2, "sample_energy_j": 0.003},
    {"max_subchannels": 1, "power_step_db": 3, "min_power_dbm": 10, "max_power_dbm": 33},
    {"snr_gap_db": 3, "min_power_dbm": 20, "max_power_dbm": 32, "max_subchannels": 3},
]


def profit_w(power_w, worth_w, radios):
    overhead_w = np.array([radio.sample_energy_j / radio.airtime_s for radio in radios])
    return (worth_w - power_w.sum(axis=1) - overhead_w)[power_w.any(axis=1)].sum()


def assert_allowed(power_w, gain, radios):
    assert (power_w >= 0).all()
    assert ((power_w > 0).sum(axis=0) <= 1).all(), "a subchannel was granted twice"
    for own_w, own_gain, radio in zip(power_w, gain, radios, strict=True):
        if not own_w.any():
            continue
        dbm = 10 * np.log10(own_w[own_w > 0]) + 30
        assert cells.bits_per_hz(own_w, cells.floors_w(own_gain, radio)) >= radio.load * (1 - 1e-8)
        assert (own_gain[own_w > 0] > 0).all()
        assert len(dbm) <= (radio.max_subchannels or radio.subchannels)
        assert radio.min_power_dbm is None or dbm.min() >= radio.min_power_dbm - 1e-9
        assert radio.max_power_dbm is None or 10 * np.log10(own_w.sum()) + 30 <= radio.max_power_dbm + 1e-9
        if radio.power_step_db:
            assert dbm / radio.power_step_db == pytest.approx(np.round(dbm / radio.power_step_db), abs=1e-8)


def random_slot(seed, sensors, subchannels, choices, airtime_s=0.01):
    rng = np.random.default_rng(seed)
    gain = 10 ** (rng.normal(-142, 5, (sensors, subchannels)).round() / 10) * (
        rng.random((sensors, subchannels)) > 0.15
    )
    radios = [cells.radio(subchannels, airtime_s, **choices[i]) for i in rng.integers(len(choices), size=sensors)]
    return gain, rng.exponential(0.015 / airtime_s, sensors), radios


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 4), st.sampled_from([LIMITS[:1], LIMITS]))
def test_auto_and_exhaustive_match_a_brute_force(seed, sensors, subchannels, choices):
    gain, worth_w, radios = random_slot(seed, sensors, subchannels, choices)
    best_w = cells.best_profit_w(gain, worth_w, radios)
    for solver in SOLVERS:
        power_w = solve_slot(gain, worth_w, radios, solver).power_w
        assert_allowed(power_w, gain, radios)
        earned_w = profit_w(power_w, worth_w, radios)
        assert earned_w <= best_w + 1e-7 if solver == "greedy" else earned_w == pytest.approx(best_w, abs=1e-7)


@given(
    st.integers(0, 10**6),
    st.sampled_from([1, 3, 12, 90, 400]),
    st.sampled_from([1, 7, 10, 11, 16, 70]),
    st.sampled_from([1.0, 0.01, 0.002]),
    st.sampled_from([LIMITS[:1], LIMITS[4:5], [*LIMITS, {"power_step_db": 1}]]),
)
def test_auto_keeps_every_rule_at_any_size(seed, sensors, subchannels, airtime_s, choices):
    gain, worth_w, radios = random_slot(seed, sensors, subchannels, choices, airtime_s)
    power_w = solve_slot(gain, worth_w, radios).power_w
    assert_allowed(power_w, gain, radios)
    best_alone_w = max((worth_w - Problem.of_linear(gain, RadioTable.of(radios)).solo_cost_w).max(), 0)
    assert profit_w(power_w, worth_w, radios) >= 0.97 * best_alone_w


def papers_algorithm(gain, worth_w, radio):
    """Algorithms 2 and 3, line by line."""
    sensors, subchannels = gain.shape
    best, best_w = 0.0, np.zeros(sensors)
    for size in range(1, min(sensors, subchannels) + 1):
        for samplers in itertools.combinations(range(sensors), size):
            pool, free, held = set(samplers), set(range(subchannels)), {sensor: [] for sensor in samplers}
            while free:
                sensor, subchannel = max(itertools.product(pool, free), key=lambda link: gain[link])
                held[sensor].append(gain[sensor, subchannel])
                free.remove(subchannel)
                pool = pool - {sensor} or set(samplers)
            power_w = np.zeros(sensors)
            for sensor, own in held.items():
                power_w[sensor] = cells.least_power_by_bisection(cells.floors_w(own, radio), radio.load)
            if (objective := power_w.sum() - worth_w[list(samplers)].sum()) <= best:
                best, best_w = objective, power_w
    return best_w


@pytest.mark.parametrize(("sensors", "subchannels"), [(5, 5), (6, 3), (3, 7)])
def test_greedy_is_the_papers_algorithm(sensors, subchannels):
    for case in problems(sensors, subchannels, 0.01, 15, 4):
        assert solve_slot(*case, solver="greedy").power_w.sum(axis=1) == pytest.approx(papers_algorithm(*case))


def test_the_two_exact_methods_agree(monkeypatch):
    cases = problems(14, 10, 0.01, 20, 2)
    by_branching = [solve_slot(*case).power_w for case in cases]
    monkeypatch.setattr(exact, "_BRANCH_BUNDLES", -1)
    for case, power_w in zip(cases, by_branching, strict=True):
        assert solve_slot(*case).power_w == pytest.approx(power_w)


@pytest.mark.parametrize(
    ("size", "allowed"),
    [((10, 10, 0.01, 20, 2.2), 1e-7), ((40, 12, 0.01, 12, 1.5), 0.002), ((100, 16, 0.1, 10, 1.4), 0.002)],
)
def test_auto_is_close_to_a_milp(size, allowed):
    assert excess(problems(*size)) <= allowed


def test_a_sensor_worth_serving_only_on_many_subchannels_is_served():
    radio = cells.radio(24, 0.0005)
    gain = np.full((2, 24), 1e-14)
    on_twenty_w = cells.least_power_by_bisection(cells.floors_w(gain[0, :20], radio), radio.load)
    assert (solve_slot(gain, [on_twenty_w, 0], radio).power_w[0] > 0).all()


@pytest.mark.parametrize("solver", SOLVERS)
def test_nobody_samples_without_a_usable_subchannel(solver):
    power_w = solve_slot([[0, np.nan], [0, 1e-14]], [1e30, 1e3], cells.radio(2), solver).power_w
    assert (power_w > 0).tolist() == [[False, False], [False, True]]


@pytest.mark.parametrize(
    ("gain", "worth_w", "solver", "cause"),
    [
        (np.full((2, 4), -90.0), [1, 1], "auto", "linear, not in dB"),
        (np.ones((2, 3)), [1, 1], "auto", "radio of 3 subchannels"),
        (np.ones((2, 4)), [1], "auto", r"worth_w \(K,\)"),
        (np.ones((2, 4)), [1, np.nan], "auto", "finite"),
        (np.ones((2, 4)), [1, 1], "fast", "unknown solver"),
        (np.ones((99, 4)), np.ones(99), "greedy", "use auto"),
        (np.ones((99, 4)), np.ones(99), "exhaustive", "use auto"),
    ],
)
def test_bad_arguments_are_named(gain, worth_w, solver, cause):
    with pytest.raises(ValueError, match=cause):
        solve_slot(gain, worth_w, cells.radio(4), solver)


@pytest.mark.parametrize("limits", [{}, {"max_subchannels": 2, "power_step_db": 3, "sample_energy_j": 1e-4}])
def test_screening_a_large_slot_loses_no_contender(limits):
    gain_db = cells.gains_db(1, 600, 8)[0]
    gain_db[::7, :5], gain_db[::50] = np.nan, np.nan
    problem = Problem.of(gain_db, RadioTable.of([cells.radio(8, **limits)] * 600))
    worth_w = np.nan_to_num(problem.solo_cost_w, posinf=1) * np.random.default_rng(0).uniform(-0.2, 1.5, 600)
    assert problem.worth_sampling(worth_w).tolist() == np.flatnonzero(problem.solo_cost_w < worth_w).tolist() != []

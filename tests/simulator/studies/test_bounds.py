import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from aoi_simulator.studies.bounds import causal_bound_w, hindsight_bound_w, lower_bound


def test_on_a_static_channel_both_bounds_are_the_fixed_rate():
    cost_w, limit = np.full((1400, 2), 3e-9), np.array([4.0, 2.0])
    for bound in (causal_bound_w, hindsight_bound_w):
        assert bound(cost_w, limit) == pytest.approx(3e-9 / (2 * limit - 1), rel=0.01, abs=0)


def test_the_causal_bound_is_the_optimum_of_the_constrained_decision_process():
    """As a linear programme over how often each (age, cost, action) occurs."""
    costs, oldest = np.array([0.3, 1.0, 1.5, 8.0]), 40
    age, cost, sampled = np.array(list(itertools.product(range(1, oldest + 1), costs, (0, 1)))).T
    next_age = np.where(sampled, 1, np.minimum(age + 1, oldest))
    flows = [((age == a) & (cost == c)) - (next_age == a) / len(costs) for a in range(1, oldest + 1) for c in costs]
    best = linprog(cost * sampled, [age], [3], [*flows, np.ones(len(age))], [0] * len(flows) + [1]).fun
    assert 0.995 * best <= causal_bound_w(costs[:, None], np.array([3.0]))[0] <= best * (1 + 1e-6)


def test_no_schedule_beats_the_hindsight_bound():
    cost_w = np.random.default_rng(0).lognormal(size=12)
    cost_w[5] = np.inf
    spent_w = []
    for schedule in itertools.product((False, True), repeat=12):
        ages = itertools.accumulate(schedule[:-1], lambda age, sampled: 1 if sampled else age + 1, initial=0)
        if sum(ages) <= 2 * 12:
            spent_w.append(cost_w[list(schedule)].sum() / 12)
    assert 0.7 * min(spent_w) < hindsight_bound_w(cost_w[:, None], np.array([2.0]))[0] <= min(spent_w) + 1e-12


def test_with_reports_to_pay_for_the_causal_bound_is_the_optimum_of_sleeping_and_reporting():
    """As a linear programme over how often, at each age, the sensor sleeps or reports with each threshold."""
    costs, oldest, report = np.array([0.3, 1.0, 1.5, 8.0]), 50, 0.15
    age, action = np.array(list(itertools.product(range(1, oldest + 1), range(5)))).T  # takes the `action` cheapest
    chance, spent = action / 4, np.append(0, report + costs.cumsum() / 4)[action]
    older = np.minimum(age + 1, oldest)
    flows = [(age == a) - chance * (a == 1) - (1 - chance) * (older == a) for a in range(1, oldest + 1)]
    best = linprog(spent, [age], [4], [*flows, np.ones(len(age))], [0] * oldest + [1]).fun
    assert 0.995 * best <= causal_bound_w(costs[:, None], np.array([4.0]), report)[0] <= best * (1 + 1e-6)


def test_the_coarse_bound_is_a_little_below_the_exact_one():
    cost, limit = np.random.default_rng(0).lognormal(sigma=0.2, size=(1500, 1)), np.array([120.0])
    exact, coarse = (lower_bound(cost, limit, independent=False, coarse=one)[0][0] for one in (False, True))
    assert 0.95 * exact < coarse < exact


@pytest.mark.parametrize("independent", [False, True])
def test_a_sensor_out_of_reach_adds_nothing_to_the_bound(independent):
    cost = np.ones((200, 2))
    cost[np.arange(200) % 10 > 0, 1] = np.inf
    assert lower_bound(cost, np.array([2.0, 2.0]), independent)[0] == pytest.approx([1 / 3, 0], rel=0.03)


@pytest.mark.parametrize(("limit", "deadline"), [(3, 5), (3, 7), (50, 5), (2, 30)])
def test_with_a_deadline_the_causal_bound_is_the_optimum_with_the_last_age_forced(limit, deadline):
    costs = np.array([0.3, 1.0, 1.5, 8.0])
    choices = itertools.product(range(1, deadline + 1), costs, (0, 1))
    age, cost, sampled = np.array([one for one in choices if one[0] < deadline or one[2]]).T
    next_age = np.where(sampled, 1, age + 1)
    flows = [((age == a) & (cost == c)) - (next_age == a) / len(costs) for a in range(1, deadline + 1) for c in costs]
    best = linprog(cost * sampled, [age], [limit], [*flows, np.ones(len(age))], [0] * len(flows) + [1]).fun
    bound = causal_bound_w(costs[:, None], np.array([float(limit)]), deadline_slots=deadline)[0]
    assert 0.995 * best <= bound <= best * (1 + 1e-6)


def test_the_hindsight_bound_keeps_a_deadline_wherever_a_slot_is_usable():
    cost_w = np.random.default_rng(0).lognormal(size=12)
    cost_w[4:8] = np.inf
    spent_w = []
    for schedule in itertools.product((False, True), repeat=11):
        ages = itertools.accumulate(schedule, lambda age, sampled: 1 if sampled else age + 1, initial=0)
        if all(
            sampled or age < 3 or cost == np.inf for sampled, age, cost in zip(schedule, ages, cost_w, strict=False)
        ):
            spent_w.append(cost_w[:11][list(schedule)].sum() / 12)
    assert hindsight_bound_w(cost_w[:, None], np.array([9.0]), 3)[0] == pytest.approx(min(spent_w))


def test_the_coarse_bound_keeps_a_deadline_too():
    cost, limit = np.random.default_rng(0).lognormal(sigma=0.2, size=(1500, 1)), np.array([1000.0])
    exact, coarse = (lower_bound(cost, limit, False, coarse=one, deadline_slots=240)[0][0] for one in (False, True))
    assert 0.9 * exact < coarse < 1.001 * exact

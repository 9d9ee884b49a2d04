"""Drift-plus-penalty with no V: each sensor's worth is learnt in its own watts.

    worth = (median cost + premium) * shape(age, target age, spread) * exp(debt past the wall)

The forecast gives the median and spread, the age debt steers the target age, and the premium is
what it takes to win a subchannel from the others. docs/algorithm.md has the reasoning.
"""

import numpy as np

from aoi_controller.arrays import Bools, Columns, Floats, Ints, clamp
from aoi_controller.ledger import Ages
from aoi_controller.policies.adaptive.debt import Debt
from aoi_controller.policies.adaptive.forecast import Forecast
from aoi_controller.policies.adaptive.thresholds import threshold
from aoi_controller.policies.base import Policy
from aoi_controller.solvers import Solver
from aoi_controller.solvers.problem import Decision, Problem

# On a slow channel the best period goes as about the square root of the cost, against the usual cost.
_ELASTICITY = 0.42
_SPREAD_TRUST = 0.9  # a measured spread includes the forecast's own error, which no waiting can exploit
_STATIC_SHARE = 0.6
_PREMIUM_RATE = 0.2
_MAX_PREMIUM = 1000.0  # times the dearest sensor's median


class Adaptive(Policy):
    tied_to_limit = ("debt", "room", "pace_bias", "head_start")

    def __init__(self, limit_slots: Floats, solve: Solver, busyness: float) -> None:
        """`busyness` is the share of the subchannels that the limits need at the least."""
        self._solve = solve
        self._limit = limit_slots
        self._forecast = Forecast(limit_slots)
        self._debt = Debt(limit_slots)
        self._premium_w = np.zeros(len(limit_slots))
        self._outbid_rate = _PREMIUM_RATE * np.minimum(4 / limit_slots, 1)  # the patient can wait their turn
        # All start at age 0. In a busy cell, spread the first samples, or they would all fall due at once.
        golden = np.arange(len(limit_slots)) * 0.618034 % 1
        self._head_start = 2 * limit_slots * golden * min(2 * busyness, 1)
        self._worth_w = np.zeros(len(limit_slots))
        threshold(limit_slots, limit_slots, limit_slots)  # builds its table now, not in the first slot

    def columns(self) -> Columns:
        own = {"premium_w": self._premium_w, "head_start": self._head_start}
        return own | self._forecast.columns() | self._debt.columns()

    def decide(self, problem: Problem, ages: Ages, eligible: Bools) -> Decision:
        forecast = self._forecast
        target_age = self._limit * np.exp(_ELASTICITY * forecast.unusual - self._debt.pace())
        median_w = np.exp(forecast.median)
        if not forecast.seen.all():
            first_w = np.where(problem.solo_cost_w < np.inf, problem.solo_cost_w, 0)
            median_w = np.where(forecast.seen > 0, median_w, first_w)
        self._worth_w = self._shape(ages.age_slots + self._head_start, target_age)
        self._worth_w *= (median_w + self._premium_w) * eligible
        self._worth_w *= self._debt.urgency(ages.age_slots)
        return self._solve(problem, self._worth_w)

    def _shape(self, age: Floats, target_age: Floats) -> Floats:
        """Between the best rule for independent slots and the best for a static channel.

        The first waits for a lucky slot. The more of a link's variation is slow, the less that pays.
        """
        forecast = self._forecast
        independent = threshold(forecast.spread * _SPREAD_TRUST, target_age, age) + 1e-30
        static = age * (age + 1) / np.maximum(2 * target_age - 1, 0.2) ** 2 + 1e-30
        share = _STATIC_SHARE * forecast.shadowing / (forecast.shadowing + forecast.spread**2)
        shape: Floats = independent * np.exp(share * np.log(static / independent))
        return shape

    def sleep_slots(self, problem: Problem, samplers: Ints) -> Ints:
        return np.ceil(self._limit[samplers]).astype(np.intp)

    def learn(self, problem: Problem, decision: Decision) -> None:
        forecast, samplers = self._forecast, decision.samplers
        known = problem.solo_cost_w < np.inf
        cost_w = np.where(known, problem.solo_cost_w, 1)
        forecast.observe(np.log(cost_w), known)
        self._head_start[samplers] = 0

        # Refused though it bid more than the premium, or served though it bid less: move towards the bid.
        bid_w = clamp(self._worth_w - cost_w, 0, 4 * (cost_w + self._premium_w)) * known
        surprise_w = bid_w - self._premium_w
        rate = self._outbid_rate * (surprise_w > 0)
        rate[samplers] = _PREMIUM_RATE * (surprise_w[samplers] < 0)
        dearest = forecast.median.max(where=forecast.seen > 0, initial=-np.inf)
        np.minimum(self._premium_w + rate * surprise_w, _MAX_PREMIUM * np.exp(dearest), out=self._premium_w)

    def advance(self, slots: int, excess_age: Floats, ages: Ages) -> None:
        self._debt.charge(excess_age, ages.liable, self._forecast.shadowing)

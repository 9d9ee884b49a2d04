"""Drift-plus-penalty with no V: each sensor's worth is learnt in its own watts.

    worth = (median cost + premium) * shape(age, target age, spread) * exp(debt past its threshold)

The forecast gives the median and spread, the age debt steers the target age, and the premium is
what it takes to win a subchannel from the others. A sensor that may sleep takes its shape from
`stopping_rule` instead. A deadline has a shape of its own, and the greater worth counts.
docs/reference/algorithm.md has the reasoning.
"""

from typing import Annotated, NamedTuple

import numpy as np

from aoi_controller.accounting.age_tracker import Ages, Due
from aoi_controller.arrays import GOLDEN, Floats, Ints, clamp
from aoi_controller.columns import Column, Columns, Resets, columns_of
from aoi_controller.plan import Plan
from aoi_controller.policies.adaptive.age_debt import AgeDebt
from aoi_controller.policies.adaptive.cost_forecast import CostForecast
from aoi_controller.policies.adaptive.stopping_rule import StoppingRule
from aoi_controller.policies.adaptive.thresholds import deadline_threshold, threshold
from aoi_controller.policies.policy import WorthPolicy
from aoi_controller.solvers.problem import Decision, Problem

# These were set by hand on synthetic channels, for the least power at which every limit holds.
# On a slow channel the best period goes as about the square root of the cost, against the usual cost.
_ELASTICITY = 0.42
_USABLE_SPREAD = 0.9  # a measured spread includes the forecast's own error, which no waiting can exploit
_STATIC_SHARE = 0.6  # how far the shape moves to a static channel's, when all variation is slow
_LASTING_DIP_DISCOUNT = 0.5  # off a deadline's threshold, when all variation is slow
_PREMIUM_RATE = 0.2  # the share of each error by which the premium moves: more follows the load sooner, with more noise
_REPORTS_PER_LIMIT = 4.0  # about; a sleeper's forecast moves by its reports, not by slots
_MAX_PREMIUM = 1000.0  # times the highest median cost, so that an overload cannot raise it for ever


class _Factors(NamedTuple):
    """Those factors of worth that need no report, and the ages that they are for."""

    age_slots: Floats
    shape: Floats
    urgency: Floats


class AdaptivePolicy(WorthPolicy):
    """The `adaptive` policy: it sets each sample's worth, and the solver weighs those against the costs."""

    _premium_w: Annotated[Floats, Column("premium_w", "W")]
    _head_start: Annotated[Floats, Column("head_start", "slots", Resets.WITH_LIMIT)]  # added to its first age

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        limit_slots, tighter_slots = plan.limit_slots, plan.tighter_limit_slots
        load = float(plan.least_rate.sum()) / plan.subchannels
        self._sleeps = np.array([sensor.kind.sleeps for sensor in plan.sensors])
        report_w = np.array([(one.radio.report_energy_j or 0.0) / one.radio.airtime_s for one in plan.sensors])
        self._stopping_rule = StoppingRule(limit_slots, tighter_slots, report_w) if plan.has_sleepers else None
        self._limit = limit_slots
        self._forecast = CostForecast(np.where(self._sleeps, _REPORTS_PER_LIMIT, tighter_slots))
        self._deadline_keeps_limit = ~self._sleeps & (plan.deadline_slots <= 2 * limit_slots - 1)
        self._debt = AgeDebt(limit_slots)
        self._premium_w = np.zeros(len(limit_slots))
        self._outbid_rate = _PREMIUM_RATE * np.minimum(4 / tighter_slots, 1)  # a long limit can wait
        # All start at age 0. In a busy cell, spread the first samples, or they would all fall due at once.
        golden = np.arange(len(limit_slots)) * GOLDEN % 1
        self._head_start = 2 * tighter_slots * golden * min(2 * load, 1)
        self._prepared: _Factors | None = None
        threshold(limit_slots, limit_slots, limit_slots)  # builds its table now, not in the first slot
        if plan.has_deadlines:
            deadline_threshold(limit_slots, limit_slots, limit_slots)

    def columns(self) -> Columns:
        return columns_of(self, self._forecast, self._debt, self._stopping_rule)

    def prepare(self, ages: Ages) -> None:
        self._prepared = self._factors(ages.age_slots)

    def worth_w(self, problem: Problem, ages: Ages) -> Floats:
        forecast, factors, self._prepared = self._forecast, self._prepared, None
        if factors is None or np.count_nonzero(factors.age_slots != ages.age_slots):
            factors = self._factors(ages.age_slots)
        _, shape, urgency = factors
        median_w = np.exp(forecast.median)
        if not forecast.seen.all():
            first_w = np.where(problem.solo_cost_w < np.inf, problem.solo_cost_w, 0)
            median_w = np.where(forecast.seen > 0, median_w, first_w)
        if self._stopping_rule:
            price = self._stopping_rule.price(median_w, forecast.spread * _USABLE_SPREAD, ages.age_slots)
            shape[self._sleeps], urgency[self._sleeps] = price[self._sleeps], 1
        if ages.due:
            needs_limit = ~self._deadline_keeps_limit | (ages.due.age_slots == np.inf)
            shape, urgency = np.maximum(shape * urgency * needs_limit, self._deadline_shape(ages, ages.due)), np.ones(1)
        worth_w: Floats = shape * (median_w + self._premium_w) * urgency
        return worth_w

    def _factors(self, age_slots: Floats) -> _Factors:
        target_age = self._limit * np.exp(_ELASTICITY * self._forecast.unusual - self._debt.pace())
        shape = self._shape(age_slots + self._head_start, target_age)
        return _Factors(age_slots.copy(), shape, self._debt.urgency(age_slots))

    def _shape(self, age: Floats, target_age: Floats) -> Floats:
        """Between the best rule for independent slots and the best for a static channel.

        The first waits for a lucky slot. The more of a link's variation is slow, the less that pays.
        """
        forecast = self._forecast
        independent = threshold(forecast.spread * _USABLE_SPREAD, target_age, age) + 1e-30
        static = age * (age + 1) / np.maximum(2 * target_age - 1, 0.2) ** 2 + 1e-30
        share = _STATIC_SHARE * forecast.shadowing / (forecast.shadowing + forecast.spread**2)
        shape: Floats = independent * np.exp(share * np.log(static / independent))
        return shape

    def _deadline_shape(self, ages: Ages, due: Due) -> Floats:
        """Take a cheap slot before the deadline forces a costly one. On a slow channel a dip lasts, so it can wait."""
        has_deadline = due.age_slots < np.inf
        forecast = self._forecast
        spread = forecast.spread * _USABLE_SPREAD
        slow_share = forecast.shadowing / (forecast.shadowing + forecast.spread**2)
        shape = deadline_threshold(spread, np.where(has_deadline, due.age_slots, 1), ages.age_slots)
        return shape * has_deadline * (1 - _LASTING_DIP_DISCOUNT * slow_share)

    def sleep_slots(self, problem: Problem, ages: Ages, samplers: Ints) -> Ints:
        return self._stopping_rule.sleep_slots(samplers, ages) if self._stopping_rule else np.ones_like(samplers)

    def learn(self, problem: Problem, decision: Decision) -> None:
        forecast, samplers = self._forecast, decision.samplers
        known = problem.solo_cost_w < np.inf
        cost_w = np.where(known, problem.solo_cost_w, 1)
        forecast.observe(np.log(cost_w), known)
        self._head_start[samplers] = 0

        # Refused though it bid more than the premium, or served though it bid less: move towards the bid.
        bid_w = clamp(self.last_worth_w - cost_w, 0, 4 * (cost_w + self._premium_w)) * known
        error_w = bid_w - self._premium_w
        rate = self._outbid_rate * (error_w > 0)
        rate[samplers] = _PREMIUM_RATE * (error_w[samplers] < 0)
        highest_median = forecast.median.max(where=forecast.seen > 0, initial=-np.inf)
        np.minimum(self._premium_w + rate * error_w, _MAX_PREMIUM * np.exp(highest_median), out=self._premium_w)

    def advance(self, slots: int, excess_age: Floats, ages: Ages) -> None:
        self._prepared = None
        self._debt.charge(excess_age, ages.accrues_debt, self._forecast.shadowing)
        if self._stopping_rule:
            self._stopping_rule.charge(excess_age, ages.accrues_debt)

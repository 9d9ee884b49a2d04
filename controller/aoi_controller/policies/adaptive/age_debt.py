"""The adaptive policy's virtual queue, or debt: age above the limit, summed, and allowed to run into credit.

    credit <-------- target <--- fade reserve ---> threshold --------> ceiling
    samples less often                             worth rises steeply

The sensor's pace is steered to hold the debt at its target. The fade reserve is the debt that it may run up while it
waits for a fade to end, before the threshold forces it to sample. Debt is age summed over slots. The constants count
it in units of a squared limit, which is half the age summed over one period.
"""

from typing import Annotated

import numpy as np

from aoi_controller.arrays import Floats, clamp
from aoi_controller.columns import Column, Resets

# These were set by hand on synthetic channels, with the real traces in view. Each trades power against how closely
# the mean age keeps to its limit.
_THRESHOLD_LIMITS = 7.0  # so the mean age over t slots stays near limit * (1 + 7 / t)
# Building a reserve costs power, so a link gets only what its fades call for. All in units.
_MIN_RESERVE = 2.7
_MAX_RESERVE = 24.0
_RESERVE_PER_NEPER = 20.0  # of slow variation in the cost
_NOISE_NEPERS = 0.08  # the variation that noise alone shows, which needs no reserve
_RESERVE_RATE = 0.05  # how fast the reserve may change: this share of the limit, each slot
_MAX_CREDIT_RESERVES = 3.0  # more credit is forgotten, or a good spell would be followed by stale data
_MAX_PAST_THRESHOLD = 4.0  # in units; more debt is dropped, or an overload would be repaid for ever
# The gains of the controller that sets the pace, from the debt's distance to its target.
_PROPORTIONAL = 0.08
_QUADRATIC = 0.2
_INTEGRAL = 0.0003
_MAX_ERROR = 1.2  # past the threshold, urgency takes over from pace
_MAX_LOG_URGENCY = 16.0  # keeps sums of worths within a float's precision of the powers


class AgeDebt:
    """Each sensor's debt, and how much faster or more urgently it should sample because of it."""

    _debt: Annotated[Floats, Column("debt", "slots²", Resets.WITH_LIMIT)]
    _fade_reserve: Annotated[Floats, Column("room", "slots²", Resets.WITH_LIMIT)]
    _pace_bias: Annotated[Floats, Column("pace_bias", "1", Resets.WITH_LIMIT)]  # the integral term

    def __init__(self, limit_slots: Floats) -> None:
        self._limit = limit_slots
        self._unit = np.maximum(limit_slots, 2) ** 2
        self._debt_threshold = _THRESHOLD_LIMITS * limit_slots
        self._urgency_scale = limit_slots + 0.05 * self._unit
        self._ceiling = self._debt_threshold + _MAX_PAST_THRESHOLD * self._unit
        self._least_reserve = np.maximum(_MIN_RESERVE * self._unit, self._debt_threshold)
        self._reserve_step = _RESERVE_RATE * limit_slots
        self._integral_gain = _INTEGRAL / np.sqrt(limit_slots)
        self._debt = np.zeros(len(limit_slots))
        self._fade_reserve = self._least_reserve.copy()
        self._pace_bias = np.zeros(len(limit_slots))

    def pace(self) -> Floats:
        """The log of how much more often than its limit suggests each sensor should sample."""
        error = np.minimum(self._error(), _MAX_ERROR)
        return self._pace_bias + error * (_PROPORTIONAL + _QUADRATIC * np.maximum(error, 0))

    def urgency(self, age_slots: Floats) -> Floats:
        """A factor on worth: 1, unless this slot's age takes the debt past the threshold."""
        past_threshold = (self._debt + age_slots - self._limit - self._debt_threshold) / self._urgency_scale
        return np.exp(clamp(past_threshold, 0, _MAX_LOG_URGENCY))

    def charge(self, excess_age: Floats, accrues_debt: Floats, shadowing: Floats) -> None:
        extra = clamp(_RESERVE_PER_NEPER * (np.sqrt(shadowing) - _NOISE_NEPERS), 0, _MAX_RESERVE) * self._unit
        self._fade_reserve += clamp(
            self._least_reserve + extra - self._fade_reserve, -self._reserve_step, self._reserve_step
        )
        target = self._debt_threshold - self._fade_reserve
        ceiling = np.where(accrues_debt > 0, self._ceiling, target)
        self._debt[:] = clamp(self._debt + excess_age, target - _MAX_CREDIT_RESERVES * self._fade_reserve, ceiling)
        self._pace_bias[:] = clamp(self._pace_bias + self._integral_gain * accrues_debt * self._error(), -1, 1)

    def _error(self) -> Floats:
        """0 at the target, 1 at the threshold."""
        error: Floats = (self._debt - self._debt_threshold) / self._fade_reserve + 1
        return error

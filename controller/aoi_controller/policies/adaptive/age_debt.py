"""The adaptive policy's virtual queue, or debt: age above the limit, summed, and allowed to run into credit.

        credit <-------- aim <--- room ---> wall --------> overdraft
        samples less often                  worth rises steeply

The sensor's pace is steered to hold the debt at its aim. The room is what it may spend on sitting out a fade, before
the wall forces it to sample. Debt is in slots of age. Its unit here is a squared limit, half the area of one cycle.
"""

import numpy as np

from aoi_controller.arrays import Columns, Floats, clamp

_WALL_LIMITS = 7.0  # so the mean age over t slots stays near limit * (1 + 7 / t)
# Saving up room costs power, so a link gets only what its fades call for. All in units.
_LEAST_ROOM, _MOST_ROOM = 2.7, 24.0
_ROOM_PER_SHADOW, _NO_SHADOW = 20.0, 0.08  # for each neper of slow variation in the cost, beyond what noise shows
_SAVING_PACE = 0.05  # how fast the room may change: this share of the limit, each slot
_MAX_CREDIT_ROOMS = 3.0  # more credit is forgotten, or a good spell would be followed by a stale one
_MAX_OVERDRAFT = 4.0  # in units; more debt is forgiven, or an overload would be repaid for ever
# The gains of the controller that sets the pace, from the debt's distance to its aim.
_PROPORTIONAL, _QUADRATIC, _INTEGRAL = 0.08, 0.2, 0.0003
_MAX_ERROR = 1.2  # past the wall, urgency takes over from pace
_MAX_LOG_URGENCY = 16.0  # keeps sums of worths within a float's precision of the powers


class AgeDebt:
    def __init__(self, limit_slots: Floats) -> None:
        self._limit = limit_slots
        self._unit = np.maximum(limit_slots, 2) ** 2
        self._wall = _WALL_LIMITS * limit_slots
        self._wall_softness = limit_slots + 0.05 * self._unit
        self._ceiling = self._wall + _MAX_OVERDRAFT * self._unit
        self._least_room = np.maximum(_LEAST_ROOM * self._unit, self._wall)
        self._saving_step = _SAVING_PACE * limit_slots
        self._integral_gain = _INTEGRAL / np.sqrt(limit_slots)
        self._debt = np.zeros(len(limit_slots))
        self._room = self._least_room.copy()
        self._pace_bias = np.zeros(len(limit_slots))

    def columns(self) -> Columns:
        return {"debt": self._debt, "room": self._room, "pace_bias": self._pace_bias}

    def pace(self) -> Floats:
        """The log of how much more often than its limit suggests each sensor should sample."""
        error = np.minimum(self._error(), _MAX_ERROR)
        return self._pace_bias + error * (_PROPORTIONAL + _QUADRATIC * np.maximum(error, 0))

    def urgency(self, age_slots: Floats) -> Floats:
        """A factor on worth: 1, unless this slot's age takes the debt past the wall."""
        past_wall = (self._debt + age_slots - self._limit - self._wall) / self._wall_softness
        return np.exp(clamp(past_wall, 0, _MAX_LOG_URGENCY))

    def charge(self, excess_age: Floats, accrues_debt: Floats, shadowing: Floats) -> None:
        extra_room = clamp(_ROOM_PER_SHADOW * (np.sqrt(shadowing) - _NO_SHADOW), 0, _MOST_ROOM) * self._unit
        self._room += clamp(self._least_room + extra_room - self._room, -self._saving_step, self._saving_step)
        aim = self._wall - self._room
        ceiling = np.where(accrues_debt > 0, self._ceiling, aim)
        self._debt[:] = clamp(self._debt + excess_age, aim - _MAX_CREDIT_ROOMS * self._room, ceiling)
        self._pace_bias[:] = clamp(self._pace_bias + self._integral_gain * accrues_debt * self._error(), -1, 1)

    def _error(self) -> Floats:
        """0 at the aim, 1 at the wall."""
        error: Floats = (self._debt - self._wall) / self._room + 1
        return error

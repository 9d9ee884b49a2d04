"""Chooses how long a booked sensor sleeps: by its debt, and by the room that the cell has."""

from typing import Annotated

import numpy as np

from aoi_controller.arrays import Floats, Ints
from aoi_controller.columns import Column, Resets
from aoi_controller.groups.booked.calendar import Calendar
from aoi_controller.sleep_period import period_for

# These were set by hand on synthetic cells.
# Even in a full cell, a sensor may send this much more often than its limit needs. More would cause collisions.
_MIN_RATE_HEADROOM = 0.05
# A shorter round has too few retries: three failed rounds, after which a sensor stops following it, would be common.
_SAFE_PERIOD_SLOTS = 4


class PeriodChooser:
    """Each booked sensor's debt, which is its age above the limit, summed; and the period that repays it."""

    _debt: Annotated[Floats, Column("booked_debt", "slots²", Resets.WITH_LIMIT)]

    def __init__(self, limit_slots: Floats, tighter_limit_slots: Floats) -> None:
        self._limit_slots, self._tighter_limit_slots = limit_slots, tighter_limit_slots
        self._debt = np.zeros(len(limit_slots))
        self._rate = 1 / (2 * tighter_limit_slots - 1)  # rounds in a slot

    def take_over(self, old: "PeriodChooser", old_rows: Ints) -> None:
        self._rate[old_rows >= 0] = old._rate[old_rows[old_rows >= 0]]

    def advance(self, excess_age: Floats) -> None:
        self._debt += excess_age

    def forgive(self, row: int) -> None:
        self._debt[row] = 0

    def choose(self, row: int, age_slots: float, ahead_slots: int) -> float:
        """The period to follow a round that begins `ahead_slots` from now. Call it once for each round."""
        period, self._debt[row] = period_for(self._debt.item(row), age_slots, self._limit_slots.item(row), ahead_slots)
        return period

    def shortest(self, row: int, calendar: Calendar) -> int:
        """To limit collisions, a sensor that is catching up may use half of the spare capacity."""
        limit_slots = self._tighter_limit_slots.item(row)
        spare_rate = calendar.rounds_per_slot - float(self._rate.sum())
        assured_rate = (1 + _MIN_RATE_HEADROOM) * calendar.served / (2 * limit_slots - 1)
        most_rate = max(self._rate.item(row) + spare_rate / 2, assured_rate)
        return max(round(1 / most_rate), min(int(limit_slots), _SAFE_PERIOD_SLOTS))

    def booked(self, row: int, period: int) -> None:
        self._rate[row] += (1 / period - self._rate[row]) / 2

"""For a sensor that pays for each report, and may sleep: wake when a sample is due, then wait for a cheap slot.

A report is worth its cost while it can be expected to save as much. That sets a reservation price w, with

    E max(w - cost, 0) = report

The sensor sends in the first slot that costs less. As the data grows older the price rises, by the price of age over
the chance of sending. On log-normal costs this is within 1 % of the exact optimum, or 3 % if reports are free.
"""

from functools import cache
from typing import Annotated

import numpy as np
from scipy.special import ndtr, ndtri

from aoi_controller.accounting.age_tracker import Ages
from aoi_controller.arrays import Floats, Ints, clamp
from aoi_controller.columns import Column, Resets
from aoi_controller.sleep_period import period_for

# The grid of the table of prices. A finer one would take longer to build, for a small part of that 1 %.
_SPREADS = np.geomspace(0.03, 2.4, 40)  # standard deviation of ln(cost)
_REPORTS = np.geomspace(1e-5, 1e3, 160)  # over the median cost
# If the forecast is wrong, worth still rises steeply once a sample is this overdue. Set by hand in simulation: an
# earlier rise would pay for fades that would soon have ended.
_OVERDUE_PERIODS = 1.5
_URGENCY = 4.0
_MAX_LOG_URGENCY = 16.0


class StoppingRule:
    """When a `to_report` sensor wakes, and the most that it should pay to send in each slot after that.

    Prices are multiples of each sensor's median cost. The arrays cover all reporters, but only sleepers' count.
    """

    _debt: Annotated[Floats, Column("search_debt", "slots²", Resets.WITH_LIMIT)]
    # The age at which its price is the reservation price.
    _due_age: Annotated[Floats, Column("search_due_age", "slots", Resets.WITH_LIMIT)]

    def __init__(self, limit_slots: Floats, tighter_limit_slots: Floats, report_w: Floats) -> None:
        self._limit, self._report_w = limit_slots, report_w
        self._period = 2 * tighter_limit_slots - 1
        # However cheap its reports, a sensor needs about one chance in each period.
        self._least_score = ndtri(np.minimum(1 / self._period, 0.5))
        self._debt = np.zeros(len(limit_slots))
        self._due_age = self._period.copy()
        self._wait_slots = np.zeros(len(limit_slots))  # from then until it sends, on average
        _reservation_prices()  # built now, not in the first slot

    def price(self, median_w: Floats, spread: Floats, age_slots: Floats) -> Floats:
        spread = clamp(spread, _SPREADS[0], _SPREADS[-1])
        report = clamp(self._report_w / np.maximum(median_w, 1e-100), _REPORTS[0], 1e9)
        row = np.rint(np.log(spread / _SPREADS[0]) / np.log(_SPREADS[1] / _SPREADS[0])).astype(np.intp)
        column = np.rint(np.log(report / _REPORTS[0]) / np.log(_REPORTS[1] / _REPORTS[0])).astype(np.intp)
        price = np.maximum(_reservation_prices()[row, np.minimum(column, len(_REPORTS) - 1)], report)
        score = np.maximum(np.log(price) / spread, self._least_score)
        chance = ndtr(score)
        rise = 1 / (self._period**2 * chance)  # in each slot, as a share of the price
        chance_rise = np.exp(-0.5 * np.minimum(score**2, 100)) / (2.5 * spread) * rise
        self._wait_slots = 1 / (chance + np.sqrt(chance_rise * (2 / np.pi))) - 1
        urgency = clamp(_URGENCY * (age_slots / (2 * self._limit - 1) - _OVERDUE_PERIODS), 0, _MAX_LOG_URGENCY)
        shape: Floats = np.exp(score * spread + urgency) * np.maximum(1 + rise * (age_slots - self._due_age + 0.5), 0)
        return shape

    def sleep_slots(self, samplers: Ints, ages: Ages) -> Ints:
        age_slots = ages.age_slots
        for row in samplers.tolist():
            period, self._debt[row] = period_for(self._debt.item(row), age_slots.item(row), self._limit.item(row), 0)
            if ages.due:
                period = min(period, ages.due.age_slots.item(row))
            self._due_age[row] = period - self._wait_slots.item(row)
        slots: Ints = np.maximum(np.rint(self._due_age[samplers]), 1).astype(np.intp)
        return slots

    def charge(self, excess_age: Floats, accrues_debt: Floats) -> None:
        self._debt += excess_age
        self._debt *= accrues_debt


@cache
def _reservation_prices() -> Floats:
    """(spreads, reports), by Newton's method. From above it cannot overshoot, since the saving is convex."""
    spread, mean = _SPREADS[:, None], np.exp(_SPREADS[:, None] ** 2 / 2)
    price: Floats = mean + _REPORTS
    for _ in range(30):
        score = np.log(price) / spread
        price = (mean * ndtr(score - spread) + _REPORTS) / ndtr(score)
    return price

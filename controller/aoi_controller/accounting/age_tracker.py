"""Each sensor's mean age, and the paper's virtual queue of age above its limit."""

from typing import Annotated, NamedTuple

import numpy as np

from aoi_controller.accounting.freshness import Freshness
from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.columns import Column, Resets
from aoi_controller.readings import Reading, Readings

# The recent mean spans some sixty samples, which is steady at any limit. A longer one would show a change later.
_RECENT_LIMITS = 125
_MIN_RECENT_SLOTS = 500
# A recent mean is too high beyond this share of the limit. Less would let chance raise the alert.
_TOLERANCE = 1.1
# It then stays too high until it is this much lower. A mean of five periods rises and falls by as much within each.
_HYSTERESIS = 0.05
# It is judged only once it spans about five samples, which is the sum of these two.
_SETTLED_LIMITS = 10
_SETTLED_EXTRA_SLOTS = 100


class Due(NamedTuple):
    """What the sensors' deadlines ask of one slot."""

    age_slots: Floats  # by which each must sample; inf if it need not
    priority: Floats  # above 0 for those that must sample now, and highest for the first to be served
    priority_if_wanted: Floats  # for those with no due age that have waited too long, if the policy wants their samples


class Ages(NamedTuple):
    """What a policy reads of the ages, for some of the sensors."""

    age_slots: Floats
    limit_slots: Floats
    virtual_queue: Floats
    accrues_debt: Floats
    due: Due | None = None  # None: no sensor has a deadline


class AgeTracker:
    """Sums each sensor's ages into its means and its virtual queue.

    The gap between two samples counts as a whole, or is excused as a whole. An excused gap stays in the lifetime mean,
    but the queue and the recent mean go back to where they stood when it began.
    """

    virtual_queue: Annotated[Floats, Column("virtual_queue", "slots²", Resets.WITH_LIMIT)]
    slots: Annotated[Floats, Column("slots", "slots")]  # of its lifetime, while the controller ran
    _age_sum: Annotated[Floats, Column("age_sum", "slots²")]
    _recent_age_slots: Annotated[Floats, Column("recent_age_slots", "slots")]  # a moving average
    _recent_slots: Annotated[Floats, Column("recent_slots", "slots", Resets.WITH_LIMIT)]  # that it spans
    # The next three are as they stood at the newest sample.
    _queue_at_sample: Annotated[Floats, Column("settled_queue", "slots²", Resets.WITH_LIMIT)]
    _recent_age_at_sample: Annotated[Floats, Column("settled_recent_age_slots", "slots")]
    _recent_slots_at_sample: Annotated[Floats, Column("settled_recent_slots", "slots", Resets.WITH_LIMIT)]
    accrues_debt: Annotated[Floats, Column("liable", "flag")]  # 0 in a gap that is excused
    _was_over_limit: Annotated[Floats, Column("over_limit", "flag", Resets.WITH_LIMIT)]  # when the last slot ended

    def __init__(self, freshness: Freshness, limit_slots: Floats, queue_cap: Floats) -> None:
        self._freshness, self._limit_slots, self._queue_cap = freshness, limit_slots, queue_cap
        self._recent_window = np.maximum(_RECENT_LIMITS * limit_slots, _MIN_RECENT_SLOTS)
        self._settled_after_slots = _SETTLED_EXTRA_SLOTS + _SETTLED_LIMITS * limit_slots
        sensors = len(limit_slots)
        self.virtual_queue, self.slots, self._age_sum, self._was_over_limit = np.zeros((4, sensors))
        self._recent_age_slots, self._recent_slots = np.zeros((2, sensors))
        self._queue_at_sample, self._recent_age_at_sample, self._recent_slots_at_sample = np.zeros((3, sensors))
        self.accrues_debt = np.ones(sensors)

    def ages(self, sensors: Ints | slice) -> Ages:
        age_slots, limit_slots = self._freshness.age_slots[sensors], self._limit_slots[sensors]
        return Ages(age_slots, limit_slots, self.virtual_queue[sensors], self.accrues_debt[sensors])

    def readings(self, after_slots: int, excused: Bools) -> Readings:
        """The figures as they would stand after so many more slots with no sample."""
        age_sum = after_slots * (self._freshness.sample_age_slots + (after_slots + 1) / 2)
        share = after_slots / np.maximum(np.minimum(self._recent_slots + after_slots, self._recent_window), 1)
        recent = self._recent_age_slots
        recent = recent + np.minimum(share, 1) * (age_sum / max(after_slots, 1) - recent)
        return {
            Reading.MEAN_AGE_SLOTS: (self._age_sum + age_sum) / np.maximum(self.slots + after_slots, 1),
            Reading.RECENT_MEAN_AGE_SLOTS: recent,
            Reading.LIMIT_SLOTS: self._limit_slots,
            Reading.OVER_LIMIT: self._is_over_limit(recent, excused),
            Reading.VIRTUAL_QUEUE: self.virtual_queue.copy(),
        }

    def over_limit(self) -> Bools:
        """Sensors whose recent mean age is clearly too high, and not just by chance."""
        return self._is_over_limit(self._recent_age_slots, self.accrues_debt == 0)

    def is_high(self, mean_age_slots: Floats) -> Bools:
        return mean_age_slots > (_TOLERANCE - _HYSTERESIS * self._was_over_limit) * self._limit_slots

    def sampled_late(self, sensor: int, lowered_by_slots: float) -> None:
        """A sample from an earlier slot has lowered this slot's age, which the queue has already been charged."""
        if self.accrues_debt[sensor]:
            self.virtual_queue[sensor] = max(self.virtual_queue[sensor] - lowered_by_slots, 0)
        else:
            self._end_excuse(sensor)
        self._queue_at_sample[sensor] = self.virtual_queue[sensor]
        self._recent_age_at_sample[sensor] = self._recent_age_slots[sensor]
        self._recent_slots_at_sample[sensor] = self._recent_slots[sensor]

    def excuse(self, sensors: Bools, offline: Bools) -> None:
        """No decision could have prevented these sensors' gaps. Those that are `offline` come back with no past."""
        self.accrues_debt[sensors] = 0
        np.minimum(self.virtual_queue, self._queue_at_sample, out=self.virtual_queue, where=sensors)
        self._recent_slots_at_sample[offline] = 0

    def advance(self, slots: int) -> Floats:
        """Close this slot and pass over `slots - 1` more. Returns the age above the limit that counts as debt."""
        age_slots, sample_age_slots = self._freshness.age_slots, self._freshness.sample_age_slots
        passed_sum = (slots - 1) * (sample_age_slots + slots / 2)
        age_sum = age_slots + passed_sum
        excess = (age_sum - slots * self._limit_slots) * self.accrues_debt
        self._age_sum += age_sum
        self.slots += slots
        self._recent_slots += slots
        share = np.minimum(slots / np.minimum(self._recent_slots, self._recent_window), 1)
        self._recent_age_slots += share * (age_sum / slots - self._recent_age_slots)

        sampled = sample_age_slots < age_slots
        if np.count_nonzero(self.accrues_debt) < len(sampled):
            self._end_excuse(sampled & (self.accrues_debt == 0))
        queue = np.maximum(self.virtual_queue + passed_sum - slots * self._limit_slots, 0) + (sample_age_slots + slots)
        np.minimum(queue, self._queue_cap, out=self.virtual_queue, where=self.accrues_debt > 0)
        np.copyto(self._queue_at_sample, self.virtual_queue, where=sampled)
        np.copyto(self._recent_age_at_sample, self._recent_age_slots, where=sampled)
        np.copyto(self._recent_slots_at_sample, self._recent_slots, where=sampled)
        self._was_over_limit[:] = self.over_limit()
        return excess

    def _end_excuse(self, sensors: int | Bools) -> None:
        self.accrues_debt[sensors] = 1
        self._recent_slots[sensors] = self._recent_slots_at_sample[sensors]
        self._recent_age_slots[sensors] = self._recent_age_at_sample[sensors] * (self._recent_slots[sensors] > 0)

    def _is_over_limit(self, recent_age_slots: Floats, excused: Bools) -> Bools:
        """In an excused gap the last judgement stands, because nothing has been learnt since."""
        recent_slots = self._recent_slots
        if np.count_nonzero(excused):
            recent_age_slots = np.where(excused, self._recent_age_at_sample, recent_age_slots)
            recent_slots = np.where(excused, self._recent_slots_at_sample, recent_slots)
        return (recent_slots >= self._settled_after_slots) & self.is_high(recent_age_slots)

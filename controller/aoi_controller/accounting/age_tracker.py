"""Each sensor's age and virtual queue, and their averages."""

from typing import Annotated, NamedTuple

import numpy as np

from aoi_controller.arrays import Bools, Floats, Ints, Readings
from aoi_controller.columns import Column, Resets

# The recent mean spans some sixty samples, which is steady at any limit. A longer one would show a change later.
_RECENT_LIMITS, _LEAST_RECENT_SLOTS = 125, 500
# A recent mean is too high beyond this share of the limit, once it spans about five samples. Both are round figures
# that keep chance from raising the alert.
_TOLERANCE = 1.1
_SETTLED_LIMITS, _SETTLED_EXTRA_SLOTS = 10, 100
# It then stays too high until it is this much lower. A mean of five periods rises and falls by as much within each.
_HYSTERESIS = 0.05


class Ages(NamedTuple):
    """What a policy reads of the ages, for some of the sensors."""

    age_slots: Floats
    limit_slots: Floats
    virtual_queue: Floats
    accrues_debt: Floats


class AgeTracker:
    """Counts each sensor's Age of Information slot by slot, with its means and the paper's virtual queue."""

    age_slots: Annotated[Floats, Column("age_slots", "slots")]
    # As `age_slots`, but 0 once this slot's sample is in.
    closing_age_slots: Annotated[Floats, Column("closing_age_slots", "slots")]
    virtual_queue: Annotated[Floats, Column("virtual_queue", "slots²", Resets.WITH_LIMIT)]
    _queue_at_last_update: Annotated[Floats, Column("settled_queue", "slots²", Resets.WITH_LIMIT)]
    slots: Annotated[Floats, Column("slots", "slots")]  # of its lifetime
    age_sum: Annotated[Floats, Column("age_sum", "slots²")]
    recent_age_slots: Annotated[Floats, Column("recent_age_slots", "slots")]  # a moving average
    # Since the start, or the end of the last outage.
    _recent_slots: Annotated[Floats, Column("recent_slots", "slots", Resets.WITH_LIMIT)]
    # 0 from an outage until the next update, because no decision could have prevented that age.
    accrues_debt: Annotated[Floats, Column("liable", "flag")]
    _was_over_limit: Annotated[Floats, Column("over_limit", "flag", Resets.WITH_LIMIT)]  # when the last slot ended
    # Until it has, its age is only the time for which it has been in the cell.
    has_delivered: Annotated[Floats, Column("has_delivered", "flag")]

    def __init__(self, limit_slots: Floats, queue_cap: Floats) -> None:
        self.limit_slots = limit_slots
        self._queue_cap = queue_cap
        self._recent_window = np.maximum(_RECENT_LIMITS * limit_slots, _LEAST_RECENT_SLOTS)
        sensors = len(limit_slots)
        self.age_slots, self.closing_age_slots, self.age_sum, self.recent_age_slots = np.zeros((4, sensors))
        self.virtual_queue, self._queue_at_last_update, self.slots, self._recent_slots = np.zeros((4, sensors))
        self.accrues_debt = np.ones(sensors)
        self.has_delivered, self._was_over_limit = np.zeros((2, sensors))
        self._settled_after_slots = _SETTLED_EXTRA_SLOTS + _SETTLED_LIMITS * limit_slots

    def ages(self, sensors: Ints | slice) -> Ages:
        return Ages(
            self.age_slots[sensors], self.limit_slots[sensors], self.virtual_queue[sensors], self.accrues_debt[sensors]
        )

    def readings(self, after_slots: int) -> Readings:
        """The figures as they would stand after so many more slots with no update."""
        age_slots = self.closing_age_slots + after_slots if after_slots else self.age_slots
        age_sum = after_slots * (self.closing_age_slots + (after_slots + 1) / 2)
        share = after_slots / np.maximum(np.minimum(self._recent_slots + after_slots, self._recent_window), 1)
        recent = self.recent_age_slots + np.minimum(share, 1) * (age_sum / max(after_slots, 1) - self.recent_age_slots)
        return {
            "age_slots": age_slots.astype(int),
            "mean_age_slots": (self.age_sum + age_sum) / np.maximum(self.slots + after_slots, 1),
            "recent_mean_age_slots": recent,
            "limit_slots": self.limit_slots,
            "over_limit": self._too_high(recent),
            "virtual_queue": self.virtual_queue.copy(),
        }

    def over_limit(self) -> Bools:
        """Sensors whose recent mean age is clearly too high, and not just by chance."""
        return self._too_high(self.recent_age_slots)

    def deliver(self, sensor: int, slots_ago: int) -> None:
        """A sample taken `slots_ago` has arrived."""
        is_first, self.has_delivered[sensor] = not self.has_delivered[sensor], 1
        if slots_ago >= self.closing_age_slots[sensor]:
            if is_first:  # its data is older than its time in the cell, as after downtime
                self.closing_age_slots[sensor] = self.age_slots[sensor] = slots_ago
                self.accrues_debt[sensor] *= slots_ago <= 2 * self.limit_slots[sensor]
            return
        self.closing_age_slots[sensor] = slots_ago
        if slots_ago:
            # The queue has already been charged this slot's age.
            refund = (self.age_slots[sensor] - slots_ago) * self.accrues_debt[sensor]
            self.virtual_queue[sensor] = max(self.virtual_queue[sensor] - refund, 0)
            self._queue_at_last_update[sensor] = self.virtual_queue[sensor]
            self.age_slots[sensor] = slots_ago
            if not self.accrues_debt[sensor]:
                self._end_outage(sensor)

    def suspend_debt(self, sensors: Bools) -> None:
        """Forgive the debt run up since each one's last update, and charge no more until its next."""
        self.accrues_debt[sensors] = 0
        np.minimum(self.virtual_queue, self._queue_at_last_update, out=self.virtual_queue, where=sensors)

    def advance(self, slots: int) -> Floats:
        """Close this slot and pass over `slots - 1` more. Returns the age above the limit that counts as debt."""
        passed_sum = (slots - 1) * (self.closing_age_slots + slots / 2)
        age_sum = self.age_slots + passed_sum
        excess = (age_sum - slots * self.limit_slots) * self.accrues_debt
        self.age_sum += age_sum
        self.slots += slots
        self._recent_slots += slots
        share = np.minimum(slots / np.minimum(self._recent_slots, self._recent_window), 1)
        self.recent_age_slots += share * (age_sum / slots - self.recent_age_slots)

        delivered = self.closing_age_slots < self.age_slots
        if np.count_nonzero(self.accrues_debt) < len(delivered):
            self._end_outage(delivered & (self.accrues_debt == 0))
        self.closing_age_slots += slots
        self.age_slots[:] = self.closing_age_slots
        queue = np.maximum(self.virtual_queue + passed_sum - slots * self.limit_slots, 0) + self.age_slots
        np.minimum(queue, self._queue_cap, out=self.virtual_queue, where=self.accrues_debt > 0)
        np.copyto(self._queue_at_last_update, self.virtual_queue, where=delivered)
        self._was_over_limit[:] = self.over_limit()
        return excess

    def resume_after(self, slots: Ints) -> None:
        """The controller was down: the data grew older, but that age does not count as debt."""
        self.closing_age_slots += slots
        self.age_slots[:] = self.closing_age_slots
        self.accrues_debt[(slots > 1) & (self.age_slots > 2 * self.limit_slots)] = 0  # it has missed a sample

    def restored(self) -> None:
        self.has_delivered[self.closing_age_slots < self.slots] = 1  # earlier releases did not save it
        for age_slots in (self.age_slots, self.closing_age_slots):  # which may be from slots of another length
            np.ceil(age_slots - 1e-9, out=age_slots)

    def is_high(self, mean_age_slots: Floats) -> Bools:
        return mean_age_slots > (_TOLERANCE - _HYSTERESIS * self._was_over_limit) * self.limit_slots

    def stale_from_outage(self, after_slots: int) -> Bools:
        """Sensors that have delivered nothing since an outage, and whose data is older than a whole period."""
        in_outage: Bools = (self.accrues_debt == 0) | (after_slots > 0)
        return in_outage & (self.closing_age_slots + after_slots > 2 * self.limit_slots)

    def _end_outage(self, sensors: int | Bools) -> None:
        """The recent mean starts afresh, so that it says how the sensor has fared since."""
        self.accrues_debt[sensors], self._recent_slots[sensors] = 1, 0
        self.recent_age_slots[sensors] = self.closing_age_slots[sensors]

    def _too_high(self, recent_age_slots: Floats) -> Bools:
        settled = self._recent_slots >= self._settled_after_slots
        return settled & self.is_high(recent_age_slots) & (self.accrues_debt > 0)

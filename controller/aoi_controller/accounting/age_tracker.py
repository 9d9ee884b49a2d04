"""Each sensor's age and virtual queue, and their averages."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_controller.arrays import Bools, Columns, Floats, Ints


class Ages(NamedTuple):
    """The part of the ledger that a policy reads, for some of the sensors."""

    age_slots: Floats
    limit_slots: Floats
    virtual_queue: Floats
    accrues_debt: Floats


class AgeTracker:
    tied_to_limit = ("virtual_queue", "settled_queue", "recent_slots")

    def __init__(self, limit_slots: Floats, queue_cap: Floats) -> None:
        self.limit_slots = limit_slots
        self._queue_cap = queue_cap
        # Some sixty samples, so that the recent mean is steady at any limit.
        self._recent_window = np.maximum(125 * limit_slots, 500)
        sensors = len(limit_slots)
        self.age_slots = np.zeros(sensors)
        self.virtual_queue = np.zeros(sensors)
        self.slots = np.zeros(sensors)
        self.age_sum = np.zeros(sensors)
        self.recent_age_slots = np.zeros(sensors)
        self._recent_slots = np.zeros(sensors)  # since the start, or the end of the last outage
        # 1 while age counts as debt. 0 from an outage until the next update: nobody could have prevented that age.
        self.accrues_debt = np.ones(sensors)
        self._settled_queue = np.zeros(sensors)  # just after the last update
        self._closing_age = np.zeros(sensors)  # as `age_slots`, but 0 once this slot's sample is in

    def columns(self) -> Columns:
        return {
            "age_slots": self.age_slots,
            "closing_age_slots": self._closing_age,
            "virtual_queue": self.virtual_queue,
            "settled_queue": self._settled_queue,
            "slots": self.slots,
            "age_sum": self.age_sum,
            "recent_age_slots": self.recent_age_slots,
            "recent_slots": self._recent_slots,
            "liable": self.accrues_debt,
        }

    def ages(self, sensors: Ints | slice) -> Ages:
        return Ages(
            self.age_slots[sensors], self.limit_slots[sensors], self.virtual_queue[sensors], self.accrues_debt[sensors]
        )

    def readings(self, after_slots: int) -> dict[str, NDArray[Any]]:
        """The figures as they would stand after so many more slots with no update."""
        age_slots = self._closing_age + after_slots if after_slots else self.age_slots
        age_sum = after_slots * (self._closing_age + (after_slots + 1) / 2)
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
        if slots_ago >= self._closing_age[sensor]:
            return
        self._closing_age[sensor] = slots_ago
        if slots_ago:
            # The queue has already been charged this slot's age.
            refund = (self.age_slots[sensor] - slots_ago) * self.accrues_debt[sensor]
            self.virtual_queue[sensor] = max(self.virtual_queue[sensor] - refund, 0)
            self._settled_queue[sensor] = self.virtual_queue[sensor]
            self.age_slots[sensor] = slots_ago
            self.accrues_debt[sensor] = 1

    def suspend_debt(self, sensors: Bools) -> None:
        """Forgive the debt run up since each one's last update, and charge no more until its next."""
        self.accrues_debt[sensors] = 0
        np.minimum(self.virtual_queue, self._settled_queue, out=self.virtual_queue, where=sensors)

    def advance(self, slots: int) -> Floats:
        """Close this slot and pass over `slots - 1` more. Returns the age above the limit that counts as debt."""
        passed_sum = (slots - 1) * (self._closing_age + slots / 2)
        age_sum = self.age_slots + passed_sum
        excess = (age_sum - slots * self.limit_slots) * self.accrues_debt
        self.age_sum += age_sum
        self.slots += slots
        self._recent_slots += slots
        share = np.minimum(slots / np.minimum(self._recent_slots, self._recent_window), 1)
        self.recent_age_slots += share * (age_sum / slots - self.recent_age_slots)

        delivered = self._closing_age < self.age_slots
        self._recent_slots *= self.accrues_debt
        self.accrues_debt[delivered] = 1
        self._closing_age += slots
        self.age_slots[:] = self._closing_age
        queue = np.maximum(self.virtual_queue + passed_sum - slots * self.limit_slots, 0) + self.age_slots
        np.minimum(queue, self._queue_cap, out=self.virtual_queue, where=self.accrues_debt > 0)
        np.copyto(self._settled_queue, self.virtual_queue, where=delivered)
        return excess

    def resume_after(self, slots: Ints) -> None:
        """The controller was down: the data grew older, but that is nobody's debt."""
        self._closing_age += slots
        self.age_slots[:] = self._closing_age
        self.accrues_debt[(slots > 1) & (self.age_slots > self.limit_slots)] = 0

    def _too_high(self, recent_age_slots: Floats) -> Bools:
        settled = self._recent_slots >= 100 + 10 * self.limit_slots
        return settled & (recent_age_slots > 1.1 * self.limit_slots)

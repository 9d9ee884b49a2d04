"""Who may transmit on which subchannel in the slots to come.

A first attempt is certain, and takes its place whole. A retry is only likely, so it claims a share: its chance of
being needed. Retries can then overlap, and fit in where whole places have run out.

In a busy cell that is not enough. Later first attempts would cover the retries, each retry would then fail two sensors,
and each collision would cause more. So evenly spread places are set aside for retries, the rest for first attempts.
"""

import heapq
from collections.abc import Iterable

import numpy as np

from aoi_controller.arrays import GOLDEN, Floats

Claim = tuple[int, int, float]  # slot, subchannel, chance

# These were found by hand, by filling simulated cells. They trade the sensors that fit against collisions.
# Joiners and repeated rounds land anywhere. With more of the places in use than this, their collisions do not die out.
MAX_DEMAND = 0.5
_BUSY_FROM = 0.2  # a share of the places; below it, first attempts find room around the retries by themselves
_MAX_RETRY_SHARE = 0.4  # a share of the places
_ROOM_FOR_FIRSTS = 1.15  # places for each first attempt
_MAX_WAIT_SLOTS = 8
_PATTERN_SLOTS = 987  # a Fibonacci number, so the pattern stays even where it repeats


class Calendar:
    """The expected number of packets in each place: one subchannel in one future slot."""

    def __init__(self, subchannels: int, demand: float) -> None:
        """`demand` is the share of the places that first attempts need."""
        self._pressure = min(max(2 * (demand - _BUSY_FROM), 0), 1)
        self.is_busy = demand > _BUSY_FROM
        self.wait_slots = round(_MAX_WAIT_SLOTS * self._pressure)  # how much further to look for a place
        self.served = min(MAX_DEMAND / demand, 1)  # the share of each sensor's rounds that it has room for
        share = min(1 - _ROOM_FOR_FIRSTS * demand * self.served, _MAX_RETRY_SHARE)
        self.rounds_per_slot = subchannels * (1 - share) / _ROOM_FOR_FIRSTS  # that it has room for
        place = np.arange(_PATTERN_SLOTS)[:, None] + np.arange(subchannels)
        self._for_retries = place * GOLDEN % 1 < share
        self._free = np.zeros(subchannels)
        self._load: dict[int, Floats] = {}
        self._slots: list[int] = []  # those in `_load`, as a heap

    def take_over(self, old: "Calendar") -> None:
        """With the claims of a calendar for another demand."""
        self._load, self._slots = old._load, old._slots

    def load(self, slots: range, retry: bool) -> Floats:
        """(slots, subchannels): how many other packets to expect, counting those that are yet to be booked."""
        load = np.array([self._load.get(slot, self._free) for slot in slots])
        if self._pressure:
            for_retries = self._for_retries[np.array(slots) % _PATTERN_SLOTS]
            load += self._pressure * (~for_retries if retry else for_retries * 0.3)
        return load

    def claimed(self, slot: int, subchannel: int) -> float:
        """How many packets to expect in one place, of those that are booked."""
        return self._load.get(slot, self._free).item(subchannel)

    def taken(self, slot: int) -> list[int]:
        return (self._load[slot] > 1e-6).nonzero()[0].tolist() if slot in self._load else []

    def claim(self, claims: Iterable[Claim]) -> None:
        for slot, subchannel, chance in claims:
            if slot not in self._load:
                self._load[slot] = self._free.copy()
                heapq.heappush(self._slots, slot)
            self._load[slot][subchannel] += chance

    def release(self, claims: Iterable[Claim]) -> None:
        for slot, subchannel, chance in claims:
            if slot in self._load:
                self._load[slot][subchannel] -= chance

    def forget_before(self, slot: int) -> None:
        while self._slots and self._slots[0] < slot:
            del self._load[heapq.heappop(self._slots)]

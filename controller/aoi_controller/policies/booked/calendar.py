"""Who may transmit on which subchannel in the slots to come.

A first attempt is certain, and takes its place whole. A retry is only likely, so it claims a share: its chance of
being needed. Retries can then overlap, and fit in where whole places have run out.
"""

import heapq

import numpy as np

from aoi_controller.arrays import Floats

Claim = tuple[int, int, float]  # slot, subchannel, chance


class Calendar:
    def __init__(self, subchannels: int) -> None:
        self._free = np.zeros(subchannels)
        self._load: dict[int, Floats] = {}
        self._slots: list[int] = []  # those in `_load`, as a heap

    def load(self, first: int, slots: int) -> Floats:
        """(slots, subchannels): the number of packets to expect."""
        return np.array([self._load.get(slot, self._free) for slot in range(first, first + slots)])

    def taken(self, slot: int) -> list[int]:
        return (self._load[slot] > 1e-6).nonzero()[0].tolist() if slot in self._load else []

    def claim(self, claims: list[Claim]) -> None:
        for slot, subchannel, chance in claims:
            if slot not in self._load:
                self._load[slot] = self._free.copy()
                heapq.heappush(self._slots, slot)
            self._load[slot][subchannel] += chance

    def release(self, claims: list[Claim]) -> None:
        for slot, subchannel, chance in claims:
            if slot in self._load:
                self._load[slot][subchannel] -= chance

    def forget_before(self, slot: int) -> None:
        while self._slots and self._slots[0] < slot:
            del self._load[heapq.heappop(self._slots)]

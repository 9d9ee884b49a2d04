"""A gateway that a test scripts by hand, for a cell of one booked sensor."""

import numpy as np

from aoi_controller.cell import Cell
from aoi_controller.events import Batch, Reception, Update
from tests.simulator import sleepers


class Gateway:
    """Starts the cell's slots, a second apart, and passes on the packets that a test says it heard."""

    def __init__(self, limit=10, **radio):
        self.cell = Cell(sleepers.plan("to_send", limit=limit, clock="gateway", **radio))
        self.now, self.slot = 0, 0
        self.published = []
        self.following = None  # the booking that the last acknowledgement gave the sensor

    def begin(self, slot):
        self.now += max(slot - self.slot, 1) if slot - self.slot < 100_000 else 1
        self.slot = slot
        self.cell.receive(Batch(slot, np.zeros(0, dtype=int), np.zeros((0, 4))), self.now)
        self.published += self.cell.poll(self.now).bookings

    def run_to(self, slot):
        """Begin that slot, and two before it in which the cell can book."""
        for one in range(max(self.slot + 1, slot - 2), slot + 1):
            self.begin(one)

    def join(self, slot):
        self.begin(slot)
        self._hear(Reception(None, None, 0, 8, -52), reported=True)

    def rounds(self, count, reported=True, **fields):
        """The sensor's first attempt is heard in each of so many rounds. `fields` replace those of the update."""
        for _ in range(count):
            self.run_to(self.following.round_after(self.slot))
            first = self.following.attempts[0]
            seen = {"subchannel": first.subchannel, "tx_dbm": first.power_dbm, "rssi_dbm": first.power_dbm - 60}
            self._hear(Reception(**{"booking": self.following.number, "attempt": 0} | seen | fields), reported)

    def reading(self, name):
        return self.cell.readings(self.now)[name].item()

    def _hear(self, reception, reported):
        self.following = self.published[-1]
        if reported:
            self.cell.receive(Update(self.slot, 0, reception=reception), self.now)

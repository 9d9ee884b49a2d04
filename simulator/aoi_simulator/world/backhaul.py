"""Updates on their way from the gateway to the controller. Some are held up."""

from collections import deque

from aoi_controller.events import Update
from aoi_simulator.world.accounts import Account


class Backhaul:
    """The link from the gateway to the controller, with its queue of late updates."""

    def __init__(self, accounts: list[Account], delay_slots: int) -> None:
        self._accounts, self._delay_slots = accounts, delay_slots
        self._held: deque[tuple[int, int, Update]] = deque()  # (due, sampled), in ticks

    @property
    def next_due(self) -> float:
        return self._held[0][0] if self._held else float("inf")

    def carry(self, update: Update, sampled: int, tick: int, late: bool) -> Update | None:
        """The update of a packet that was heard in `tick`, unless it is late."""
        if late:
            self._held.append((tick + self._delay_slots, sampled, update))
            return None
        self._accounts[update.sensor].deliver(sampled, tick)
        return update

    def release(self, tick: int) -> list[Update]:
        """The late updates that arrive as `tick` begins."""
        updates = []
        while self.next_due <= tick:
            _, sampled, update = self._held.popleft()
            self._accounts[update.sensor].deliver(sampled, tick - 1)
            updates.append(update)
        return updates

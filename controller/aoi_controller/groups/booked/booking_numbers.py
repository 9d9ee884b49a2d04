"""Numbers for bookings that rise, whatever happens to the slot numbers."""

from typing import Annotated

import numpy as np

from aoi_controller.arrays import Floats
from aoi_controller.columns import Column

# Saved state may be older than the last booking, by a time that a clock which was reset cannot tell. This is
# over a day of 1 s slots, and far longer than any interval between checkpoints.
_SKIPPED_ON_RESTART = 100_000
_MAX_NUMBER = 2**53  # that the protocol allows


class BookingNumbers:
    """Counts the slots that pass, and never falls behind their numbers. A sensor gets at most one booking in a slot.

    Slot numbers alone would not do, because a gateway may restart them. They do keep bookings new if state is lost.
    """

    _count: Annotated[Floats, Column("booking_number", "count", whole_cell=True)]

    def __init__(self) -> None:
        self._count = np.zeros(1)

    def advance(self, slots: int) -> None:
        self._count[0] += slots

    def skip(self) -> None:
        self.advance(_SKIPPED_ON_RESTART)

    def after(self, last: int | None, slot: int) -> int:
        """The number for a booking that is made in this slot, to replace number `last`."""
        count = int(self._count.item())
        number = max(count, slot, 0 if last is None else last + 1)
        if number > _MAX_NUMBER:  # only a gateway with absurd slot numbers leads here
            number = slot
        self._count[0] = number
        return number

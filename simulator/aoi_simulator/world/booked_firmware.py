"""A `wakes: to_send` sensor's firmware, as a state machine with no clock, radio or randomness of its own.

In `wake_slot` it sends `packet()`. Then it is told `acknowledged` or `unanswered`, which sets the next `wake_slot`.
"""

from collections.abc import Callable
from typing import NamedTuple

from aoi_controller.events import Booking

_ROUNDS_BEFORE_JOINING = 3
_FIRST_WINDOW_SLOTS, _LAST_WINDOW_SLOTS = 4, 256


class Packet(NamedTuple):
    """What a booked sensor puts on the air."""

    subchannel: int
    power_dbm: float
    sample_age_slots: int = 0  # 0: the sample is taken for this packet
    booking: int | None = None  # a joiner has neither
    attempt: int | None = None


class BookedFirmware:
    """The protocol's rules for one sensor that follows bookings."""

    def __init__(self, subchannels: int, full_power_dbm: float, draw: Callable[[int], int], slot: int = 0) -> None:
        """It is switched on in `slot`, and joins at once. `draw(n)` is a random whole number below n."""
        self.wake_slot = slot
        self._subchannels, self._full_power_dbm, self._draw = subchannels, full_power_dbm, draw
        self._booking: Booking | None = None
        self._attempt = self._failed_rounds = 0
        self._window_slots = _FIRST_WINDOW_SLOTS

    def packet(self) -> Packet:
        booking = self._booking
        if booking is None:
            return Packet(self._draw(self._subchannels), self._full_power_dbm)
        attempt = booking.attempts[self._attempt]
        age_slots = 0 if booking.resample else attempt.after_slots - booking.attempts[0].after_slots
        return Packet(attempt.subchannel, attempt.power_dbm, age_slots, booking.number, self._attempt)

    def acknowledged(self, slot: int, booking: Booking | None) -> None:
        """The acknowledgement carries the gateway's number for this slot, and its newest booking if it has one."""
        self.wake_slot, self._failed_rounds = slot, 0
        self._booking = booking or self._booking
        if self._booking is None:
            self._back_off()
        else:
            self._window_slots = _FIRST_WINDOW_SLOTS
            self._await_round(self._booking)

    def unanswered(self) -> None:
        booking = self._booking
        if booking is None:
            self._back_off()
        elif self._attempt + 1 < len(booking.attempts):
            failed, following = booking.attempts[self._attempt : self._attempt + 2]
            self.wake_slot += following.after_slots - failed.after_slots
            self._attempt += 1
        elif self._failed_rounds + 1 < _ROUNDS_BEFORE_JOINING:
            self._failed_rounds += 1
            self._await_round(booking)
        else:
            self._booking = None
            self.wake_slot += 1

    def _await_round(self, booking: Booking) -> None:
        """Sleep until the first attempt of the first round that begins after this slot."""
        rounds = max((self.wake_slot - booking.slot) // booking.every_slots + 1, 0)
        self.wake_slot = booking.slot + rounds * booking.every_slots + booking.attempts[0].after_slots
        self._attempt = 0

    def _back_off(self) -> None:
        self.wake_slot += 1 + self._draw(self._window_slots)
        self._window_slots = min(2 * self._window_slots, _LAST_WINDOW_SLOTS)

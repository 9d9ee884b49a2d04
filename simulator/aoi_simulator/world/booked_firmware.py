"""A `wakes: to_send` sensor's firmware, as a state machine with no clock, radio or randomness of its own.

In `wake_slot` it sends `probes()`, if any, and is told `probe_answered` or `probes_unanswered`. Unless they went
unanswered it sends `packet()`, and is told `acknowledged` or `unanswered`. Each outcome but the first sets the next
`wake_slot`, which after a single probe is the same slot again.

The constants are the protocol's, and firmware/src/aoi_sensor.c says how they were chosen.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from aoi_controller.events import Booking

_FIRST_WINDOW_SLOTS = 4
_LAST_WINDOW_SLOTS = 256
_MAX_FAILED_ROUNDS = 3
_MAX_FAILED_ATTEMPTS = 3
_SILENT_SLOTS = 24
_CHECK_PRICE = 17
_SEARCH_PRICE = 112
_PACKET_PRICE = 32
_RESERVE = 4 * _PACKET_PRICE
_MAX_CREDIT = _RESERVE + 4 * _SEARCH_PRICE
_MAX_FAILED_SEARCHES = 4
_SINGLE_PROBES = 2
_CHECK_PROBES = 2


class Packet(NamedTuple):
    """What a booked sensor puts on the air."""

    subchannel: int
    power_dbm: float
    sample_age_slots: int = 0  # 0: the sample is taken for this packet
    booking: int | None = None  # a joiner has neither
    attempt: int | None = None


class Probes(NamedTuple):
    """Short frames at full power that ask whether the gateway is there. They stop at the first answer."""

    subchannel: int  # of the first, which is the one that a gateway in step with the sensor can hear
    most: int


class _Action(Enum):
    """What to do in the slot of an attempt."""

    SKIP = auto()
    PROBE = auto()
    CHECK = auto()
    SEARCH = auto()
    SEND = auto()


class BookedFirmware:
    """The protocol's rules for one sensor that follows bookings."""

    def __init__(self, subchannels: int, full_power_dbm: float, draw: Callable[[int], int], slot: int = 0) -> None:
        """It is switched on in `slot`, and joins at once. `draw(n)` is a random whole number below n."""
        self.wake_slot = slot
        self._subchannels, self._full_power_dbm, self._draw = subchannels, full_power_dbm, draw
        self._booking: Booking | None = None
        self._attempt = 0
        self._window_slots = _FIRST_WINDOW_SLOTS
        self._failed_rounds = self._failed_attempts = self._silent_slots = 0  # since the last acknowledgement
        self._failed_searches = 0  # in this round
        self._unprobed_slots = 0
        self._single_probes = _SINGLE_PROBES  # left to send before it searches
        self._credit_slots = _MAX_CREDIT
        self._gateway_answers = True
        self._drawn_subchannel: int | None = None  # for this attempt

    def probes(self) -> Probes | None:
        action = self._action()
        if action is _Action.SEND:
            return None
        most = {_Action.PROBE: 1, _Action.CHECK: _CHECK_PROBES, _Action.SEARCH: self._subchannels + 1}[action]
        return Probes(self._random_subchannel(), most)

    def probe_answered(self) -> None:
        if self._action() is _Action.PROBE:
            self._single_probes -= 1
        else:
            self._credit_slots -= _CHECK_PRICE
            self._unprobed_slots = 0
        self._gateway_answers = True

    def probes_unanswered(self) -> None:
        action = self._action()
        if action is _Action.PROBE:
            self._try_next_subchannel()
            return
        if action is _Action.SEARCH:
            self._credit_slots -= _SEARCH_PRICE
            self._failed_searches += 1
        else:
            self._credit_slots -= _CHECK_PRICE
        self._unprobed_slots = 0
        self._schedule_next_try()

    def packet(self) -> Packet:
        booking = self._booking
        if booking is None or self._out_of_touch:
            return Packet(self._random_subchannel(), self._full_power_dbm)
        attempt = booking.attempts[self._attempt]
        age_slots = 0 if booking.resample else attempt.after_slots - booking.attempts[0].after_slots
        return Packet(attempt.subchannel, attempt.power_dbm, age_slots, booking.number, self._attempt)

    def acknowledged(self, slot: int, booking: Booking | None) -> None:
        """The acknowledgement carries the gateway's number for this slot, and its newest booking if it has one."""
        self.wake_slot, self._drawn_subchannel = slot, None
        self._failed_rounds = self._failed_attempts = self._silent_slots = 0
        self._credit_slots, self._single_probes = _MAX_CREDIT, _SINGLE_PROBES
        if booking:
            self._booking, self._window_slots = booking, _FIRST_WINDOW_SLOTS
            rounds = max((slot - booking.slot) // booking.every_slots + 1, 0)
            self._await_round(booking, booking.slot + rounds * booking.every_slots - slot)
        elif self._booking:
            self._await_round(self._booking, self._slots_to_next_round(self._booking))
        else:
            self._back_off()

    def unanswered(self) -> None:
        if self._out_of_touch:
            self._credit_slots -= _PACKET_PRICE
            self._advance(self._draw(2))  # or two sensors with one rhythm could collide for ever
        self._schedule_next_try()

    @property
    def _out_of_touch(self) -> bool:
        silent = self._failed_attempts >= _MAX_FAILED_ATTEMPTS and self._silent_slots >= _SILENT_SLOTS
        return silent or self._failed_rounds >= _MAX_FAILED_ROUNDS

    def _is_probing_attempt(self, booking: Booking) -> bool:
        return self._attempt == 0 or booking.attempts[self._attempt].after_slots >= _SILENT_SLOTS

    def _action(self) -> _Action:
        if self._booking is None or not self._out_of_touch:
            return _Action.SEND
        if self._gateway_answers:
            return _Action.SEND if self._credit_slots >= _PACKET_PRICE else _Action.SKIP
        if not self._is_probing_attempt(self._booking) or self._failed_searches == _MAX_FAILED_SEARCHES:
            return _Action.SKIP
        if self._credit_slots >= _SEARCH_PRICE + _RESERVE:
            return _Action.PROBE if self._single_probes else _Action.SEARCH
        # Checks are spaced out, so that however short the rounds, credit builds up for a search.
        is_due = self._attempt == 0 and self._unprobed_slots >= _SILENT_SLOTS
        if is_due and self._credit_slots >= _CHECK_PRICE + _PACKET_PRICE:
            return _Action.CHECK
        return _Action.SKIP

    def _random_subchannel(self) -> int:
        if self._drawn_subchannel is None:
            self._drawn_subchannel = self._draw(self._subchannels)
        return self._drawn_subchannel

    def _try_next_subchannel(self) -> None:
        if (following := self._random_subchannel() + 1) < self._subchannels:
            self._drawn_subchannel = following
            self._single_probes -= 1
        else:
            self._single_probes = 0

    def _schedule_next_try(self) -> None:
        self._drawn_subchannel = None
        if self._booking is None:
            self._back_off()
            return
        self._pass_attempt(self._booking)
        while self._action() is _Action.SKIP:
            self._pass_attempt(self._booking)

    def _pass_attempt(self, booking: Booking) -> None:
        was_out_of_touch = self._out_of_touch
        self._failed_attempts += 1
        if self._attempt + 1 < len(booking.attempts):
            failed, following = booking.attempts[self._attempt : self._attempt + 2]
            self._attempt += 1
            self._advance(following.after_slots - failed.after_slots)
        else:
            self._failed_rounds += 1
            self._await_round(booking, self._slots_to_next_round(booking))
        if not was_out_of_touch or self._is_probing_attempt(booking):
            self._gateway_answers = False

    def _slots_to_next_round(self, booking: Booking) -> int:
        return booking.every_slots - booking.attempts[self._attempt].after_slots

    def _await_round(self, booking: Booking, in_slots: int) -> None:
        self._advance(in_slots + booking.attempts[0].after_slots)
        self._attempt = self._failed_searches = 0

    def _back_off(self) -> None:
        self._advance(1 + self._draw(self._window_slots))
        self._window_slots = min(2 * self._window_slots, _LAST_WINDOW_SLOTS)

    def _advance(self, slots: int) -> None:
        self.wake_slot += slots
        self._unprobed_slots += slots
        self._credit_slots = min(self._credit_slots + slots, _MAX_CREDIT)
        if self._failed_attempts:
            self._silent_slots += slots

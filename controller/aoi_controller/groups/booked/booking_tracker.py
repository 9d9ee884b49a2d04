"""Where one sensor is in its bookings, as far as its packets tell.

Nothing reports a lost packet. But a sensor changes its booking only when it is heard, so each packet that does
arrive, with its booking and attempt, tells exactly which ones were lost since the last.
"""

from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from aoi_controller.events import Attempt, Booking, Reception
from aoi_controller.groups.booked.calendar import Calendar, Claim

# After lost acknowledgements a sensor follows an older booking. Keeping more would cost memory in a large cell.
_BOOKINGS_KEPT = 3
# The protocol's: a sensor is out of touch after so many failed rounds, or so many failed attempts and slots.
_MAX_FAILED_ROUNDS = 3
_MAX_FAILED_ATTEMPTS = 3
_SILENT_SLOTS = 24
_LAG_SLOTS = 2  # rounds this close may outrun their bookings, so such a sensor holds its subchannel throughout
# A claim on a booking's next repeat. Set by hand in simulation: enough that others keep off it if they have a choice.
_REPEAT_CLAIM = 0.1


class Packet(NamedTuple):
    """A packet that was heard, placed in its sensor's bookings."""

    slot: int  # in which it was sent
    booking: Booking | None  # None: a joiner's, or one from before the controller started
    attempt: int

    @property
    def round(self) -> int:
        return self.slot - (self.booking.attempts[self.attempt].after_slots if self.booking else 0)


class _Place(NamedTuple):
    """A round in the calendar. Its claims are worked out when needed, since a large cell has very many."""

    booking: Booking
    slot: int
    chances: Sequence[float]
    may_repeat: bool = True

    def claims(self) -> Iterator[Claim]:
        for attempt, chance in zip(self.booking.attempts, self.chances, strict=True):
            yield self.slot + attempt.after_slots, attempt.subchannel, chance
        if self.may_repeat:
            yield from self.repeats()

    def repeats(self) -> list[Claim]:
        every, subchannel = self.booking.every_slots, self.booking.attempts[0].subchannel
        if every <= _LAG_SLOTS:
            return [(self.slot + after, subchannel, 1.0) for after in range(1, _LAG_SLOTS + 2)]
        return [(self.slot + every, subchannel, _REPEAT_CLAIM)]


@dataclass(slots=True)
class BookingTracker:
    """One sensor's recent bookings, its last packet, and its claims on the calendar."""

    bookings: list[Booking] = field(default_factory=list)  # oldest first
    last: Packet | None = None
    next_round: int | None = None
    book_at: int | None = None  # the slot in which to plan its round after next
    in_step: bool = False  # its last packet named the booking that it should have had by then
    _chances: Sequence[float] = ()  # that each attempt of the newest booking is needed
    _following: _Place | None = None  # its next round
    _offered: _Place | None = None  # the round after that, which it does not know of yet

    @property
    def newest(self) -> Booking | None:
        return self.bookings[-1] if self.bookings else None

    def identify(self, seen: Reception, sampled: int, now: int) -> Packet:
        attempt = seen.attempt or 0
        booking = next((one for one in self.bookings if one.number == seen.booking), None)
        if booking is None or attempt >= len(booking.attempts):
            return Packet(sampled, None, attempt)
        sample_age = 0 if booking.resample else booking.attempts[attempt].after_slots
        return Packet(min(sampled + sample_age, now), booking, attempt)

    def lost_before(self, packet: Packet) -> list[Attempt]:
        """The attempts between the last packet and this one, if its booking is known."""
        booking, last = packet.booking, self.last
        if booking is None:
            return []
        if last and last.booking is booking and last.round == packet.round:  # the acknowledgement was lost
            return list(booking.attempts[last.attempt + 1 : packet.attempt])
        missed = (packet.round - booking.round_after(last.slot)) // booking.every_slots if last else 0
        # Either shows that the gateway did acknowledge it meanwhile, and that only the updates were lost.
        has_newer_booking = self._following is not None and booking.number > self._following.booking.number
        if has_newer_booking or missed >= _MAX_FAILED_ROUNDS:
            missed = 0
        return [*booking.attempts * missed, *booking.attempts[: packet.attempt]]

    def unanswered_before(self, slot: int) -> list[Attempt]:
        """The booked attempts that the sensor made in vain, before it was heard as a joiner in this slot.

        They are those of the protocol's rule for losing touch. Firmware that keeps on for three rounds made more.
        """
        if self._following is None:
            return []
        booking, first_round, made = self._following.booking, self._following.slot, list[Attempt]()
        for rounds, attempt in product(range(_MAX_FAILED_ROUNDS), booking.attempts):
            after_slots = rounds * booking.every_slots + attempt.after_slots
            is_out_of_touch = len(made) >= _MAX_FAILED_ATTEMPTS and after_slots >= _SILENT_SLOTS
            if is_out_of_touch or first_round + after_slots >= slot:
                break
            made.append(attempt)
        return made

    def heard(self, packet: Packet, now: int, calendar: Calendar) -> int:
        """The acknowledgement has given it the newest booking. Returns when to plan its round after next."""
        # If it is not in step, a booking may have been lost on its way to the gateway, so a new one must be sent.
        self.in_step = self._following is not None and packet.booking is self._following.booking
        self.release(calendar)
        self.last, self.book_at = packet, now + 1
        if self.bookings:
            self.next_round = self.bookings[-1].round_after(packet.slot)
            self._following = self._claim(self.next_round, calendar)
            # Late enough that any retries are over, and early enough to reach the gateway.
            self.book_at = max(self.next_round - max(self.bookings[-1].every_slots // 4, 2), now + 1)
        return self.book_at

    def release(self, calendar: Calendar) -> None:
        """Give up its claims on the calendar."""
        for place in filter(None, (self._following, self._offered)):
            calendar.release(place.claims())
        self._following = self._offered = None

    def withdraw_repeats(self, calendar: Calendar) -> None:
        """Its round after next is about to be planned."""
        if self._following:
            calendar.release(self._following.repeats())
            self._following = self._following._replace(may_repeat=False)

    def offer(self, booking: Booking | None, slot: int, chances: list[float], calendar: Calendar) -> None:
        """Claim a round, of a new booking or else of the newest. Call it once after each packet, or once before any."""
        if booking:
            self.bookings = [*self.bookings[1 - _BOOKINGS_KEPT :], booking]
        self._chances = array("f", chances)
        self.book_at, self._offered = None, self._claim(slot, calendar)

    def _claim(self, slot: int, calendar: Calendar) -> _Place:
        place = _Place(self.bookings[-1], slot, self._chances)
        calendar.claim(place.claims())
        return place

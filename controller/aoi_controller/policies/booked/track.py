"""Where one sensor is in its bookings, as far as its packets tell.

Nothing reports a lost packet. But a sensor changes its booking only when it is heard, so each packet that does
arrive, with its booking and attempt, tells exactly which ones were lost since the last.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from aoi_controller.events import Attempt, Booking, Reception
from aoi_controller.policies.booked.calendar import Calendar, Claim

_BOOKINGS_KEPT = 3  # after lost acknowledgements, a sensor follows an older one
_MISSED_ROUNDS = 2  # after one more, it joins afresh
_REPEAT_CLAIM = 0.1  # a booking repeats unless it is replaced, which keeps a busy sensor its place


class Packet(NamedTuple):
    slot: int  # in which it was sent
    booking: Booking | None  # None: a joiner's, or one from before the controller started
    attempt: int

    @property
    def round(self) -> int:
        return self.slot - (self.booking.attempts[self.attempt].after_slots if self.booking else 0)


@dataclass(slots=True)
class Track:
    bookings: list[Booking] = field(default_factory=list)  # oldest first
    last: Packet | None = None
    next_round: int | None = None
    book_at: int | None = None  # the slot in which to make its next booking
    _chances: list[float] = field(default_factory=list)  # that each attempt of the newest booking is needed
    _claims: list[Claim] = field(default_factory=list)  # for its next round, and the repeat of that
    _offer_claims: list[Claim] = field(default_factory=list)  # for the round after, which it does not know of yet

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
        # More than the protocol allows means that it was we who were not listening.
        return [*booking.attempts * (missed if missed <= _MISSED_ROUNDS else 0), *booking.attempts[: packet.attempt]]

    def heard(self, packet: Packet, now: int, calendar: Calendar) -> int:
        """The acknowledgement has given it the newest booking. Returns when to make the next."""
        calendar.release(self._claims + self._offer_claims)
        self.last, self.book_at, self._claims, self._offer_claims = packet, now + 1, [], []
        if self.bookings:
            self.next_round = self.bookings[-1].round_after(packet.slot)
            self._claims = self._claim(self.next_round, calendar)
            # Late enough that any retries are over, and early enough to reach the gateway.
            self.book_at = max(self.next_round - max(self.bookings[-1].every_slots // 4, 2), now + 1)
        return self.book_at

    def offer(self, booking: Booking, first_round: int, chances: list[float], calendar: Calendar) -> None:
        self.bookings, self._chances = [*self.bookings[1 - _BOOKINGS_KEPT :], booking], chances
        calendar.release(self._claims[-1:] + self._offer_claims)
        del self._claims[-1:]
        self.book_at, self._offer_claims = None, self._claim(first_round, calendar)

    def _claim(self, began: int, calendar: Calendar) -> list[Claim]:
        booking = self.bookings[-1]
        pairs = zip(booking.attempts, self._chances, strict=True)
        claims = [(began + attempt.after_slots, attempt.subchannel, chance) for attempt, chance in pairs]
        claims.append((began + booking.every_slots, booking.attempts[0].subchannel, _REPEAT_CLAIM))
        calendar.claim(claims)
        return claims

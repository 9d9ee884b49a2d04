"""Sensors that never report: each wakes as booked, sends, hears an acknowledgement, and sleeps.

An acknowledgement cannot wait for the controller, so each booking is made a round ahead:

    round 1            round 2            round 3
    ---|------------^-----|------------------|---
     heard       booked  its acknowledgement carries the booking for round 3

Nothing reports a lost packet. But a sensor changes its booking only when it is heard, so each packet that does
arrive, with its booking and attempt, tells exactly which ones were lost since the last.
"""

import heapq
import math
from dataclasses import dataclass, field

import numpy as np

from aoi_controller.arrays import Columns, Floats
from aoi_controller.events import Attempt, Booking, Reception, Update
from aoi_controller.group import Books, Group
from aoi_controller.plan import Plan
from aoi_controller.policies.booked.calendar import Calendar, Claim
from aoi_controller.policies.booked.gains import Gains
from aoi_controller.policies.booked.receiver import Receiver
from aoi_controller.policies.booked.rounds import Planner, levels_of
from aoi_controller.radio.model import dbm_to_w

_REPAY_ROUNDS = 4.0  # a small debt is repaid over about so many
_EASING = 0.15  # a large one more slowly, because haste wastes packets
_MOST_DEBT, _MOST_CREDIT = 100.0, 0.1  # in units of what those rounds repay at double the rate
_JOIN_SLOTS = 256  # the protocol's longest wait between a joiner's attempts
_MISSED_ROUNDS = 2  # after one more, the sensor joins afresh
_BOOKING_S = 0.005  # of a slot, allowed for each first booking, so that starting a large cell overruns no slot
_FIRST_MARGIN_DB = 10.0  # assumed at full power, until a sensor has been heard
_REPEAT_CLAIM = 0.1  # a booking repeats if it is not replaced, which keeps a busy sensor its place


@dataclass(slots=True)
class _Track:
    """Where one sensor is in its bookings."""

    bookings: list[Booking] = field(default_factory=list)  # its newest few, oldest first
    heard_slot: int | None = None
    heard_attempt: tuple[int | None, int, int] | None = None  # booking, round, attempt
    next_round: int | None = None
    book_at: int | None = None
    offer_chances: list[float] = field(default_factory=list)
    offer_claims: list[Claim] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)  # for its next round


class Booked(Group):
    wakes = ("to_send",)
    tied_to_limit = ("booked_debt",)

    def __init__(self, plan: Plan, books: Books) -> None:
        super().__init__(plan, books)
        plan = self._plan
        self._sensors, self._subchannels = plan.sensors, plan.subchannels
        # A short slot is no sign of a fast channel, and a simulation may run slots faster than life.
        self._slot_s = max(plan.timing.duration_s, 1.0)
        self._firsts_per_slot = max(int(plan.timing.duration_s / _BOOKING_S), 16)
        self._levels = [levels_of(sensor.radio) for sensor in plan.sensors]
        first_guess_db = np.array([_FIRST_MARGIN_DB - levels.margin_db[-1] for levels in self._levels])
        self._gains = Gains(first_guess_db, plan.subchannels)
        self._receiver = Receiver(plan.subchannels)
        self._debt = np.zeros(len(plan.sensors))  # the virtual queue, which may run into credit
        self._first_heard_slot: int | None = None
        self._next_number = 0
        self._unforgotten_slots = 0
        self._start_afresh()

    def columns(self) -> Columns:
        return {"booked_debt": self._debt} | self._gains.columns()

    def cell_columns(self) -> Columns:
        return self._receiver.columns()

    def restored(self, downtime_slots: int) -> None:
        self._receiver.forget(downtime_slots)
        self._receiver.refresh()

    def bookings(self) -> list[Booking]:
        return [track.bookings[-1] for track in self._tracks if track.bookings]

    def idle_slots(self, slot: int) -> int:
        if self._unbooked:
            return 0
        return max(self._due[0][0] - slot - 1, 0) if self._due else 1 << 30

    def taken(self, slot: int) -> list[int]:
        """The subchannels on which a booked sensor may transmit in this slot."""
        return self._calendar.taken(slot)

    def open(self, renumbered: bool) -> None:
        if renumbered:
            self._start_afresh()

    def decide(self, slot: int) -> list[Booking]:
        """The bookings that fall due."""
        self._calendar.forget_before(slot)
        rows = []
        while self._due and self._due[0][0] <= slot:
            book_at, row = heapq.heappop(self._due)
            if self._tracks[row].book_at == book_at:
                self._tracks[row].book_at = None
                rows.append(row)
        for _ in range(min(self._firsts_per_slot, len(self._unbooked))):
            if self._tracks[row := self._unbooked.pop()].heard_slot is None:
                rows.append(row)
        return [self._book(row, slot) for row in rows]

    def update(self, event: Update, slot: int, slots_ago: int) -> None:
        if event.lost:
            return
        row, sampled, seen = self._row_of.item(event.sensor), slot - slots_ago, event.reception or Reception()
        track = self._tracks[row]
        booking = next((one for one in track.bookings if one.number == seen.booking), None)
        index = seen.attempt or 0
        if booking and index >= len(booking.attempts):
            booking = None
        after = booking.attempts[index].after_slots if booking else 0
        sent = min(sampled + after, slot) if booking and not booking.resample else sampled
        if track.heard_slot is not None and sent <= track.heard_slot:
            return  # repeated, or overtaken
        if not self._books.ledger.liable[event.sensor]:
            self._debt[row] = 0
        if booking:
            lost = self._lost_before(track, booking, sent - after, index)
            heard = booking.attempts[index]
        else:
            level_dbm = self._levels[row].dbm[-1] if seen.tx_dbm is None else seen.tx_dbm
            heard = Attempt(0, -1, level_dbm)
            lost = [heard] * (min(index, 8) + self._join_attempts(row, sent, seen))
        self._count(row, lost, heard if seen.tx_dbm is None else Attempt(after, heard.subchannel, seen.tx_dbm), booking)
        self._learn(row, sent, lost if booking else [], heard, seen)
        track.heard_slot, track.heard_attempt = sent, (seen.booking, sent - after, index)
        self._expect(row, sent, slot)

    def advance(self, slots: int, excess_age: Floats) -> None:
        self._debt += excess_age
        self._unforgotten_slots += slots

    def _start_afresh(self) -> None:
        """Book everyone anew. Until each is heard, where it stands in its rounds is unknown."""
        self._tracks = [_Track() for _ in self._sensors]
        self._unbooked = list(range(len(self._tracks)))[::-1]
        self._due: list[tuple[int, int]] = []  # (slot, row), as a heap
        self._calendar = Calendar(self._subchannels)
        self._planner = Planner(self._receiver, self._calendar, self._subchannels)

    def _lost_before(self, track: _Track, booking: Booking, began: int, index: int) -> list[Attempt]:
        """The attempts that were not heard between the last packet and this one."""
        if track.heard_attempt and track.heard_attempt[:2] == (booking.number, began):
            return list(booking.attempts[track.heard_attempt[2] + 1 : index])  # its acknowledgement was lost
        missed = (
            0 if track.heard_slot is None else (began - booking.round_after(track.heard_slot)) // booking.every_slots
        )
        # More than the protocol allows means that it was we who were not listening.
        return [*booking.attempts * (missed if missed <= _MISSED_ROUNDS else 0), *booking.attempts[:index]]

    def _join_attempts(self, row: int, sent: int, seen: Reception) -> int:
        """About how many a newcomer made in vain, if it joined with the crowd. Then its wait is a debt, too."""
        if self._first_heard_slot is None:
            self._first_heard_slot = sent
        waited = sent - self._first_heard_slot
        if seen.booking is not None or self._books.meter.updates[self.members[row]]:
            return 0
        waited *= 0 <= waited <= _JOIN_SLOTS
        self._debt[row] = max(waited * (waited / 2 - self._sensors[row].limit_slots), 0)
        return round(math.log2(1 + waited / 2))

    def _count(self, row: int, lost: list[Attempt], heard: Attempt, booking: Booking | None) -> None:
        meter, sensor, radio = self._books.meter, self.members.item(row), self._sensors[row].radio
        meter.grants[sensor] += len(lost) + 1
        meter.losses[sensor] += len(lost)
        meter.updates[sensor] += 1
        for attempt in (*lost, heard):
            fresh = not attempt.after_slots or not booking or booking.resample
            meter.energy_j[sensor] += radio.packet_energy_j(attempt.power_dbm) + fresh * radio.sample_energy_j
            meter.power_sum_w[sensor] += dbm_to_w(attempt.power_dbm)

    def _learn(self, row: int, sent: int, lost: list[Attempt], heard: Attempt, seen: Reception) -> None:
        gain, receiver, threshold_dbm = self._gains[row], self._receiver, self._sensors[row].radio.threshold_dbm
        receiver.forget(self._unforgotten_slots)
        self._unforgotten_slots = 0
        last = self._tracks[row].heard_slot
        gain.drift(math.inf if last is None else (sent - last) * self._slot_s)
        for attempt in lost[:4]:  # further losses in a row come of one cause, and say no more
            mean_db, variance = gain.expect(attempt.subchannel)
            margin_db = mean_db + attempt.power_dbm - threshold_dbm
            gain.lose(attempt.subchannel, receiver.explain(attempt.subchannel, margin_db, variance, 0, True))
        subchannel = heard.subchannel if seen.subchannel is None else seen.subchannel
        if seen.rssi_dbm is not None and 0 <= subchannel < self._subchannels:
            gain.read(subchannel, seen.rssi_dbm - (heard.power_dbm if seen.tx_dbm is None else seen.tx_dbm))
            receiver.heard(subchannel, seen.rssi_dbm - threshold_dbm)
        self._gains[row] = gain

    def _expect(self, row: int, sent: int, slot: int) -> None:
        """The acknowledgement has given the sensor its newest booking."""
        track = self._tracks[row]
        self._calendar.release(track.claims + track.offer_claims)
        track.claims, track.offer_claims, track.next_round, book_at = [], [], None, slot + 1
        if track.bookings:
            booking = track.bookings[-1]
            track.next_round = booking.round_after(sent)
            track.claims = _claims(booking, track.next_round, track.offer_chances)
            self._calendar.claim(track.claims)
            # Late enough that its retries are over, and early enough to reach the gateway.
            book_at = max(track.next_round - max(booking.every_slots // 4, 2), book_at)
        track.book_at = book_at
        heapq.heappush(self._due, (book_at, row))
        self._books.watch.expect(self.members.item(row), (track.next_round or slot + _JOIN_SLOTS) - slot)

    def _book(self, row: int, slot: int) -> Booking:
        track, gain = self._tracks[row], self._gains[row]
        period = 2 * self._sensors[row].limit_slots - 1
        if track.next_round is None:
            # Not knowing when it will wake, spread such sensors over the period.
            previous = slot + int(row * 0.618034 % 1 * period)
        else:
            previous, period = track.next_round, self._period(row, track.next_round - slot)
            gain.drift(2 * period * self._slot_s)
        planned = self._planner.plan(gain, self._levels[row], previous, period)
        every = planned.slot - previous
        # Slot numbers never repeat, so numbers that keep up with them are new even after a crash.
        number = max(slot, track.bookings[-1].number + 1 if track.bookings else 0)
        # By its phase alone, a booking never lies further ahead than its period, whatever happens to the numbering.
        booking = Booking(
            self.members.item(row), number, planned.slot % every, every, planned.resample, planned.attempts
        )
        track.bookings = [*track.bookings[-2:], booking]
        track.offer_chances = planned.chances
        if track.next_round is not None:
            self._calendar.release(track.claims[-1:])
            del track.claims[-1:]
            track.offer_claims = _claims(booking, planned.slot, planned.chances)
            self._calendar.claim(track.offer_claims)
        return booking

    def _period(self, row: int, ahead: int) -> float:
        """The period that works off the debt, as it will stand when the next round begins, `ahead` from now."""
        limit, age = self._sensors[row].limit_slots, self._books.ledger.age_slots.item(self.members.item(row))
        period = 2 * limit - 1
        unit = _REPAY_ROUNDS * period**2 / 2
        ahead = max(ahead + 1, 0)
        coming = ahead * (age + (ahead - 1) / 2 - limit)
        debt = min(max((self._debt.item(row) + coming) / unit, -_MOST_CREDIT), _MOST_DEBT)
        self._debt[row] = debt * unit - coming
        return max(period / (1 + debt if debt < 0 else (1 + debt / _EASING) ** _EASING), 1)


def _claims(booking: Booking, began: int, chances: list[float]) -> list[Claim]:
    """A round's attempts, and last, the first attempt of the round that would repeat it."""
    pairs = zip(booking.attempts, chances, strict=True)
    claims = [(began + attempt.after_slots, attempt.subchannel, chance) for attempt, chance in pairs]
    return [*claims, (began + booking.every_slots, booking.attempts[0].subchannel, _REPEAT_CLAIM)]

"""Sensors that never report: each wakes as booked, sends, hears an acknowledgement, and sleeps.

An acknowledgement cannot wait for the controller, so each booking is made a round ahead:

    round 1            round 2            round 3
    ---|------------^-----|------------------|---
     heard       booked  its acknowledgement carries the booking for round 3

`period_chooser` chooses the period and `round_planner` the attempts, from what `gain_estimator` and `receiver_model`
have learnt and what the `calendar` has free. A `booking_tracker` follows each sensor through its bookings.
The sensor pays to listen to a booking, so the old one repeats unless a new one saves more than that.
"""

import heapq
import math
from dataclasses import replace
from typing import Self

import numpy as np

from aoi_controller.accounting.accounting import Accounting
from aoi_controller.arrays import GOLDEN, Floats
from aoi_controller.columns import Columns, columns_of
from aoi_controller.events import Attempt, Booking, Reception, Schedule, Update
from aoi_controller.groups.booked.booking_numbers import BookingNumbers
from aoi_controller.groups.booked.booking_size import ACKNOWLEDGEMENT_BYTES, booking_bytes
from aoi_controller.groups.booked.booking_tracker import BookingTracker, Packet
from aoi_controller.groups.booked.calendar import Calendar
from aoi_controller.groups.booked.gain_estimator import GainEstimator
from aoi_controller.groups.booked.period_chooser import PeriodChooser
from aoi_controller.groups.booked.prices import levels_of
from aoi_controller.groups.booked.receiver_model import ReceiverModel
from aoi_controller.groups.booked.round_planner import Request, RoundPlanner, longest_gap
from aoi_controller.groups.deadline_record import DeadlineRecord, earliest_due_slots, retries_needed
from aoi_controller.groups.group import Group
from aoi_controller.kinds import KINDS
from aoi_controller.plan import Plan
from aoi_controller.radio.radio import dbm_to_w

_JOIN_SLOTS = 256  # the protocol's longest wait between a joiner's attempts
_MAX_ATTEMPTS = 8  # assumed of a booking that we do not know: the most that the protocol allows
# Beyond these a field of an update is taken to be corrupt, and is ignored.
_POWER_TOLERANCE_DB = 10.0  # outside the radio's levels
_MAX_DB_BELOW_THRESHOLD = 40.0  # for the RSSI of a packet that was heard

# The rest were set by hand on synthetic cells.
# A newcomer that is heard so soon after the first one was probably trying all along, so it has spent charge on that.
_CROWD_SLOTS = 600
_LOSSES_LEARNT = 4  # further losses in a row have the same cause, and would count as more evidence than they are
_BOOKING_S = 0.005  # of a slot, allowed for each first booking, so that starting a large cell overruns no slot
_FIRST_MARGIN_DB = 10.0  # assumed at full power, until a sensor has been heard; more would risk its first packets
# The kinds of try in the record of deadlines.
_FIRSTS = 0
_RETRIES = 1
_FIRST_LOSSES = np.array([0.1, 0.3])  # of each kind, assumed until the cell has seen some; about the indoor model's


class BookedGroup(Group):
    """Learns from each `to_send` sensor's packets, and books its next round."""

    kinds = tuple(kind for kind in KINDS.values() if kind.is_booked)
    _trackers: list[BookingTracker]
    _unbooked: list[int]  # rows, of which the last is booked first
    _due: list[tuple[int, int]]  # (slot, row), as a heap
    _calendar: Calendar
    _planner: RoundPlanner

    def __init__(self, plan: Plan, accounting: Accounting) -> None:
        super().__init__(plan, accounting)
        plan = self._plan
        self._sensors, self._subchannels = plan.sensors, plan.subchannels
        # A simulation may run its slots faster than life, so a short one counts as a second of drift.
        self._slot_s = max(plan.timing.duration_s, 1.0)
        self._firsts_per_slot = min(max(int(plan.timing.duration_s / _BOOKING_S), 16), 200)
        self._levels = [levels_of(sensor.radio) for sensor in plan.sensors]
        first_guess_db = np.array([_FIRST_MARGIN_DB - levels.margin_db[-1] for levels in self._levels])
        self._gains = GainEstimator(first_guess_db, plan.subchannels)
        self._receiver = ReceiverModel(plan.subchannels)
        self._periods = PeriodChooser(plan.limit_slots, plan.tighter_limit_slots)
        self._deadlines = DeadlineRecord("booked", plan, accounting, self.members) if plan.has_deadlines else None
        self._numbers = BookingNumbers()
        self._first_heard_slot: int | None = None
        self._quiet_slots = 0  # since any packet
        self._start_afresh()

    def columns(self) -> Columns:
        deadline_columns = self._deadlines.columns() if self._deadlines else {}
        return columns_of(self._periods, self._numbers, self._gains, self._receiver) | deadline_columns

    def loaded(self) -> None:
        self._receiver.refresh()
        if self._deadlines:
            self._deadlines.loaded()

    def skip_numbers(self) -> None:
        """After a restart, since bookings may have been made after the state was saved."""
        self._numbers.skip()

    def take_over(self, old: Self) -> None:
        """Each sensor whose settings are the same keeps its booking and its place. The others are booked anew."""
        old_rows = self._rows_in(old)
        self._first_heard_slot, self._quiet_slots = old._first_heard_slot, old._quiet_slots
        self._periods.take_over(old._periods, old_rows)
        rows = {old_row: row for row, old_row in enumerate(old_rows.tolist()) if old_row >= 0}
        if len(rows) < len(old_rows):
            self._numbers.advance(1)  # one of the others may already have had a booking in this slot
        if not rows:
            return
        self._receiver = old._receiver
        self._calendar.take_over(old._calendar)
        self._planner = old._planner.moved_to(self._calendar)
        for old_row, tracker in enumerate(old._trackers):
            if old_row in rows:
                self._trackers[rows[old_row]] = tracker
            else:
                tracker.release(self._calendar)
        self._unbooked = [row for row in self._unbooked if old_rows[row] < 0]
        self._unbooked += [rows[old_row] for old_row in old._unbooked if old_row in rows]
        self._due = sorted((slot, rows[old_row]) for slot, old_row in old._due if old_row in rows)

    def skip(self, slots: int) -> None:
        self._numbers.advance(slots)
        self._quiet_slots += slots

    @property
    def overloaded(self) -> bool:
        return self._calendar.served < 1 or (self._deadlines is not None and self._deadlines.lacks_air)

    def bookings(self) -> list[Booking]:
        newest = zip(self.members.tolist(), (tracker.newest for tracker in self._trackers), strict=True)
        # A reload may have given a sensor another number since it was booked.
        return [one if one.sensor == sensor else replace(one, sensor=sensor) for sensor, one in newest if one]

    def idle_slots(self, slot: int) -> int:
        if self._unbooked:
            return 0
        return max(self._due[0][0] - slot - 1, 0) if self._due else 1 << 30

    def open(self, renumbered: bool) -> None:
        if renumbered:
            self._start_afresh()

    def decide(self, schedule: Schedule, taken: list[int]) -> list[int]:
        schedule.bookings.extend(self.book_due(schedule.slot))
        return self._calendar.taken(schedule.slot)

    def book_due(self, slot: int) -> list[Booking]:
        """Make the bookings that fall due."""
        self._calendar.forget_before(slot)
        rows: list[int] = []
        while self._due and self._due[0][0] <= slot:
            book_at, row = heapq.heappop(self._due)
            if self._trackers[row].book_at == book_at and row not in rows[-1:]:
                rows.append(row)
        for _ in range(min(self._firsts_per_slot, len(self._unbooked))):
            if self._trackers[row := self._unbooked.pop()].last is None:
                rows.append(row)
        return [booking for row in rows if (booking := self._book(row, slot))]

    def update(self, event: Update, slot: int, slots_ago: int) -> None:
        row, seen = self._row_of.item(event.sensor), event.reception or Reception()
        tracker = self._trackers[row]
        packet = tracker.identify(seen, slot - slots_ago, slot)
        if event.lost or (tracker.last and packet.slot <= tracker.last.slot):
            return  # repeated, or overtaken
        if not (self._accounting.age_tracker.accrues_debt[event.sensor] and self._has_been_heard(row)):
            self._periods.forgive(row)
        heard, lost = self._attempt_of(row, packet, seen), tracker.lost_before(packet)
        self._learn(row, packet, lost, heard, seen.rssi_dbm)
        self._record_deadline(row, packet, lost)
        if packet.booking:
            self._count(row, packet, lost, heard, guessed_joins=0)
        else:
            unanswered = self._lost_before_unplaced(row, packet, seen, heard)
            self._count(row, packet, unanswered, heard, self._failed_joins(row, packet, seen))
        heapq.heappush(self._due, (tracker.heard(packet, slot, self._calendar), row))
        self._accounting.heard(event.sensor, _JOIN_SLOTS if tracker.next_round is None else tracker.next_round - slot)

    def advance(self, slots: int, excess_age: Floats) -> None:
        self._periods.advance(excess_age)
        self.skip(slots)

    def _start_afresh(self) -> None:
        """Book everyone anew. Until each is heard, where it stands in its rounds is unknown."""
        self._trackers = [BookingTracker() for _ in self._sensors]
        self._unbooked = list(range(len(self._trackers)))[::-1]
        self._due = []
        self._calendar = Calendar(self._subchannels, self._plan.booked_demand)
        self._planner = RoundPlanner(self._receiver, self._calendar)

    def _attempt_of(self, row: int, packet: Packet, seen: Reception) -> Attempt:
        """As the gateway saw it, and else as it was booked. A joiner sends at full power."""
        levels_dbm = self._levels[row].dbm
        booked = packet.booking.attempts[packet.attempt] if packet.booking else Attempt(0, -1, levels_dbm[-1])
        power_dbm = booked.power_dbm
        least_dbm, most_dbm = levels_dbm[0] - _POWER_TOLERANCE_DB, levels_dbm[-1] + _POWER_TOLERANCE_DB
        if seen.tx_dbm is not None and least_dbm <= seen.tx_dbm <= most_dbm:
            power_dbm = seen.tx_dbm
        return Attempt(booked.after_slots, booked.subchannel if seen.subchannel is None else seen.subchannel, power_dbm)

    def _lost_before_unplaced(self, row: int, packet: Packet, seen: Reception, heard: Attempt) -> list[Attempt]:
        """Before a packet of no booking that we know. They say nothing of the link: the gateway may have been down."""
        if seen.booking is None and seen.attempt is None:  # a joiner's
            return self._trackers[row].unanswered_before(packet.slot)
        return [heard] * min(packet.attempt, _MAX_ATTEMPTS)

    def _failed_joins(self, row: int, packet: Packet, seen: Reception) -> int:
        """About how many attempts a newcomer made in vain, if it joined with the crowd."""
        if self._first_heard_slot is None:
            self._first_heard_slot = packet.slot
        if seen.booking is not None or self._has_been_heard(row):
            return 0
        waited = packet.slot - self._first_heard_slot
        return round(math.log2(1 + waited / 2)) if 0 <= waited <= _CROWD_SLOTS else 0

    def _has_been_heard(self, row: int) -> bool:
        return self._accounting.meter.updates.item(self.members.item(row)) > 0

    def _count(self, row: int, packet: Packet, lost: list[Attempt], heard: Attempt, guessed_joins: int) -> None:
        """Failed joins are a guess, so they count towards the charge, but not as losses."""
        meter, sensor, radio = self._accounting.meter, self.members.item(row), self._sensors[row].radio
        meter.count(sensor, sent=len(lost) + 1, delivered=1, lost=len(lost))
        newest = self._trackers[row].newest
        followed = packet.booking or newest
        resamples = followed is None or followed.resample
        for attempt in [*lost, *[heard] * (1 + guessed_joins)]:
            meter.spend(sensor, radio.packet_energy_j(attempt.power_dbm))
            meter.radiate(sensor, dbm_to_w(attempt.power_dbm))
            if resamples or not attempt.after_slots:
                meter.spend(sensor, radio.sample_energy_j)
        new_bytes = booking_bytes(newest) if newest and newest is not packet.booking else 0
        meter.spend(sensor, (ACKNOWLEDGEMENT_BYTES + new_bytes) * (radio.rx_byte_energy_j or 0))

    def _learn(self, row: int, packet: Packet, lost: list[Attempt], heard: Attempt, rssi_dbm: float | None) -> None:
        gain, receiver, threshold_dbm = self._gains[row], self._receiver, self._sensors[row].radio.threshold_dbm
        receiver.forget(self._quiet_slots)
        self._quiet_slots = 0
        last = self._trackers[row].last
        gain.drift((packet.slot - last.slot) * self._slot_s if last else math.inf)
        for attempt in lost[:_LOSSES_LEARNT]:
            mean_db, variance = gain.expect(attempt.subchannel)
            loss = receiver.lost(attempt.subchannel, mean_db + attempt.power_dbm - threshold_dbm, variance)
            gain.lose(attempt.subchannel, loss)
        weakest_dbm = threshold_dbm - _MAX_DB_BELOW_THRESHOLD
        if rssi_dbm is not None and rssi_dbm >= weakest_dbm and 0 <= heard.subchannel < self._subchannels:
            gain.read(heard.subchannel, rssi_dbm - heard.power_dbm)
            receiver.heard(heard.subchannel, rssi_dbm - threshold_dbm)
        self._gains[row] = gain

    def _record_deadline(self, row: int, packet: Packet, lost: list[Attempt]) -> None:
        if not (self._deadlines and self._sensors[row].max_age_slots):
            return
        if packet.booking:
            failed = min(len(lost), _LOSSES_LEARNT)
            self._deadlines.count(_FIRSTS, row, 1, failed > 0)
            self._deadlines.count(_RETRIES, row, failed, max(failed - 1, 0))
        self._deadlines.delivered(row, crowded=self._calendar.is_busy)

    def _longest_gap(self, row: int) -> float:
        """Between two rounds, so that the retries that its losses call for come by its deadline."""
        if not (self._deadlines and (deadline_slots := self._sensors[row].max_age_slots)):
            return math.inf
        retries = retries_needed(*self._deadlines.loss(self._deadlines.cell_loss(_FIRST_LOSSES), row))
        return max(longest_gap(deadline_slots, int(retries)), float(earliest_due_slots(deadline_slots)))

    def _book(self, row: int, slot: int) -> Booking | None:
        """Plan the sensor's round after next. Returns a new booking, unless the one that it has will do."""
        tracker, gain, sensor = self._trackers[row], self._gains[row], self.members.item(row)
        newest, shortest = tracker.newest, self._periods.shortest(row, self._calendar)
        longest, deadline = self._longest_gap(row), self._sensors[row].max_age_slots or math.inf
        if newest and tracker.next_round is not None:
            age_slots = self._accounting.freshness.age_slots.item(sensor)
            period = min(self._periods.choose(row, age_slots, tracker.next_round - slot), longest)
            gain.drift(period * self._slot_s, rounds=2)
            request = Request(tracker.next_round, period, shortest, newest, tracker.in_step, longest, deadline)
        else:  # not knowing when it will wake, spread such sensors over the period
            period = min(2 * self._sensors[row].limit_slots - 1, longest)
            request = Request(
                slot + int(row * GOLDEN % 1 * period), period, shortest, longest=longest, deadline=deadline
            )
        tracker.withdraw_repeats(self._calendar)
        planned = self._planner.plan(gain, self._levels[row], request)
        every = planned.slot - request.previous
        self._periods.booked(row, every)
        booking = None
        if planned.needs_booking:
            number = self._numbers.after(newest.number if newest else None, slot)
            # Given by its phase alone, a booking never lies more than a period ahead, even if slots are renumbered.
            booking = Booking(sensor, number, planned.slot % every, every, planned.resample, planned.attempts)
        tracker.offer(booking, planned.slot, planned.chances, self._calendar)
        return booking

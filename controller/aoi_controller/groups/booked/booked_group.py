"""Sensors that never report: each wakes as booked, sends, hears an acknowledgement, and sleeps.

An acknowledgement cannot wait for the controller, so each booking is made a round ahead:

    round 1            round 2            round 3
    ---|------------^-----|------------------|---
     heard       booked  its acknowledgement carries the booking for round 3

`sleep_period` chooses the period and `round_planner` the attempts, from what `gain_estimator` and `receiver_model`
have learnt and what the `calendar` has free. A `booking_tracker` follows each sensor through its bookings.
"""

import heapq
import math
from typing import Annotated

import numpy as np

from aoi_controller.accounting.accounting import Accounting
from aoi_controller.arrays import GOLDEN, Floats
from aoi_controller.columns import Column, Columns, Resets, columns_of
from aoi_controller.events import Attempt, Booking, Reception, Schedule, Update
from aoi_controller.groups.booked.booking_tracker import BookingTracker, Packet
from aoi_controller.groups.booked.calendar import Calendar
from aoi_controller.groups.booked.gain_estimator import GainEstimator
from aoi_controller.groups.booked.prices import levels_of
from aoi_controller.groups.booked.receiver_model import ReceiverModel
from aoi_controller.groups.booked.round_planner import RoundPlanner
from aoi_controller.groups.group import Group
from aoi_controller.plan import Plan
from aoi_controller.radio.radio import dbm_to_w
from aoi_controller.sleep_period import period_for

_JOIN_SLOTS = 256  # the protocol's longest wait between a joiner's attempts
_MOST_ATTEMPTS = 8  # assumed of a booking that we do not know: the most that the protocol allows

# The rest were set by hand on synthetic cells.
# A newcomer that is heard so soon after the first one was probably trying all along, so its wait counts as debt.
_CROWD_SLOTS = 600
_BACKLOG_SLOTS = 4000  # over which that debt is added, about an hour: sooner would take more packets
# Even in a full cell, a sensor may send this much more often than its limit needs. More would cause collisions.
_LEAST_RATE_HEADROOM = 0.05
# A shorter round has too few retries: three failed rounds, which send a sensor back to joining, would be common.
_SAFE_PERIOD_SLOTS = 4
_LOSSES_LEARNT = 4  # further losses in a row have the same cause, and would count as more evidence than they are
_BOOKING_S = 0.005  # of a slot, allowed for each first booking, so that starting a large cell overruns no slot
_FIRST_MARGIN_DB = 10.0  # assumed at full power, until a sensor has been heard; more would risk its first packets


class BookedGroup(Group):
    """Learns from each `to_send` sensor's packets, and books its next round."""

    wakes = ("to_send",)
    _debt: Annotated[Floats, Column("booked_debt", "slots²", Resets.WITH_LIMIT)]
    # Age gained while joining is added to the debt gradually, because catching up slowly takes less energy.
    _join_backlog: Annotated[Floats, Column("booked_arrears", "slots²", Resets.WITH_LIMIT)]
    _backlog_per_slot: Annotated[Floats, Column("booked_instalment", "slots", Resets.WITH_LIMIT)]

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
        self._debt, self._join_backlog, self._backlog_per_slot = np.zeros((3, len(plan.sensors)))
        self._rate = 1 / (2 * plan.limit_slots - 1)  # rounds in a slot
        self._first_heard_slot: int | None = None
        self._quiet_slots = 0  # since any packet
        self._start_afresh()

    def columns(self) -> Columns:
        return columns_of(self, self._gains, self._receiver)

    def restored(self, downtime_slots: int) -> None:
        self._quiet_slots += downtime_slots
        self._receiver.refresh()

    @property
    def overloaded(self) -> bool:
        return self._calendar.served < 1

    def bookings(self) -> list[Booking]:
        return [tracker.bookings[-1] for tracker in self._trackers if tracker.bookings]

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
        return [self._book(row, slot) for row in rows]

    def update(self, event: Update, slot: int, slots_ago: int) -> None:
        row, seen = self._row_of.item(event.sensor), event.reception or Reception()
        tracker = self._trackers[row]
        packet = tracker.identify(seen, slot - slots_ago, slot)
        if event.lost or (tracker.last and packet.slot <= tracker.last.slot):
            return  # repeated, or overtaken
        if not self._accounting.age_tracker.accrues_debt[event.sensor]:
            self._debt[row] = 0
        if packet.booking:
            booked, lost = packet.booking.attempts[packet.attempt], tracker.lost_before(packet)
        else:
            booked, lost = Attempt(0, -1, self._levels[row].dbm[-1]), []
        heard = Attempt(
            booked.after_slots,
            booked.subchannel if seen.subchannel is None else seen.subchannel,
            booked.power_dbm if seen.tx_dbm is None else seen.tx_dbm,
        )
        self._learn(row, packet, lost, heard, seen.rssi_dbm)
        if not packet.booking:
            lost = [heard] * min(packet.attempt + self._failed_joins(row, packet, seen), _MOST_ATTEMPTS)
        self._count(row, packet, [*lost, heard])
        heapq.heappush(self._due, (tracker.heard(packet, slot, self._calendar), row))
        self._accounting.health_monitor.expect(
            event.sensor, _JOIN_SLOTS if tracker.next_round is None else tracker.next_round - slot
        )

    def advance(self, slots: int, excess_age: Floats) -> None:
        self._debt += excess_age
        self._quiet_slots += slots

    def _start_afresh(self) -> None:
        """Book everyone anew. Until each is heard, where it stands in its rounds is unknown."""
        self._trackers = [BookingTracker() for _ in self._sensors]
        self._unbooked = list(range(len(self._trackers)))[::-1]
        self._due: list[tuple[int, int]] = []  # (slot, row), as a heap
        self._calendar = Calendar(self._subchannels, self._plan.booked_demand)
        self._planner = RoundPlanner(self._receiver, self._calendar)

    def _failed_joins(self, row: int, packet: Packet, seen: Reception) -> int:
        """About how many attempts a newcomer made in vain, if it joined with the crowd. Then its wait is a debt."""
        if self._first_heard_slot is None:
            self._first_heard_slot = packet.slot
        if seen.booking is not None or self._accounting.meter.updates[self.members[row]]:
            return 0
        waited = packet.slot - self._first_heard_slot
        waited *= 0 <= waited <= _CROWD_SLOTS
        self._debt[row], self._join_backlog[row] = 0, max(waited * (waited / 2 - self._sensors[row].limit_slots), 0)
        self._backlog_per_slot[row] = self._join_backlog[row] / _BACKLOG_SLOTS
        return round(math.log2(1 + waited / 2))

    def _count(self, row: int, packet: Packet, attempts: list[Attempt]) -> None:
        """All but the last were lost."""
        meter, sensor, radio = self._accounting.meter, self.members.item(row), self._sensors[row].radio
        meter.grants[sensor] += len(attempts)
        meter.losses[sensor] += len(attempts) - 1
        meter.updates[sensor] += 1
        for attempt in attempts:
            sampled = not attempt.after_slots or not packet.booking or packet.booking.resample
            meter.energy_j[sensor] += radio.packet_energy_j(attempt.power_dbm) + sampled * radio.sample_energy_j
            meter.power_sum_w[sensor] += dbm_to_w(attempt.power_dbm)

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
        if rssi_dbm is not None and 0 <= heard.subchannel < self._subchannels:
            gain.read(heard.subchannel, rssi_dbm - heard.power_dbm)
            receiver.heard(heard.subchannel, rssi_dbm - threshold_dbm)
        self._gains[row] = gain

    def _book(self, row: int, slot: int) -> Booking:
        tracker, gain, sensor = self._trackers[row], self._gains[row], self.members.item(row)
        limit = self._sensors[row].limit_slots
        if tracker.next_round is None:  # not knowing when it will wake, spread such sensors over the period
            period, asked = 2 * limit - 1, None
            previous = slot + int(row * GOLDEN % 1 * period)
        else:
            previous, asked = tracker.next_round, tracker.bookings[-1].attempts[0].subchannel
            age = self._accounting.age_tracker.age_slots.item(sensor)
            due = min(self._join_backlog.item(row), self._backlog_per_slot.item(row) * tracker.bookings[-1].every_slots)
            self._join_backlog[row] -= due
            period, self._debt[row] = period_for(self._debt.item(row) + due, age, limit, previous - slot)
            gain.drift(period * self._slot_s, rounds=2)
        tracker.withdraw_repeats(self._calendar)
        planned = self._planner.plan(gain, self._levels[row], previous, period, self._shortest_period(row), asked)
        every = planned.slot - previous
        self._rate[row] += (1 / every - self._rate[row]) / 2
        # Slot numbers never repeat, so numbers that keep up with them are new even after a crash.
        number = max(slot, tracker.bookings[-1].number + 1 if tracker.bookings else 0)
        # Given by its phase alone, a booking never lies further ahead than its period, even if slots are renumbered.
        booking = Booking(sensor, number, planned.slot % every, every, planned.resample, planned.attempts)
        tracker.offer(booking, planned.slot, planned.chances, self._calendar)
        return booking

    def _shortest_period(self, row: int) -> int:
        """To limit collisions, a sensor that is catching up may use half of the spare capacity."""
        limit = self._sensors[row].limit_slots
        free = self._calendar.rounds_per_slot - float(self._rate.sum())
        most_rate = max(
            self._rate.item(row) + free / 2, (1 + _LEAST_RATE_HEADROOM) * self._calendar.served / (2 * limit - 1)
        )
        return max(round(1 / most_rate), min(int(limit), _SAFE_PERIOD_SLOTS))

"""The slot state machine. Feed it events and the time; it says what to send.

    opened --(all reports in, or the window closes)--> decided --(the clock moves on)--> next slot

`receive` only takes note. Everything else happens in `poll`, so a driver that first drains its
backlog and then polls acts on the newest slot alone, and never on a queue of stale ones.
"""

import math
from dataclasses import dataclass

from aoi_controller.arrays import Readings
from aoi_controller.clocks import SlotStart, make_clock
from aoi_controller.events import Batch, Beacon, Booking, Notice, Refusal, Report, Schedule, Update
from aoi_controller.plan import Plan
from aoi_controller.saved_state import SavedState
from aoi_controller.scheduler import Scheduler

# How late an update may be, and still be read in the numbering that it was sent in. A round figure: a larger one
# would take more numbers from the future for old ones.
_LATE_ACROSS_WRAP_SLOTS = 1000


@dataclass
class Counts:
    """Totals for the whole cell since the process began."""

    slots: int = 0
    overruns: int = 0  # slots whose commands did not go out before their end
    missing_reports: int = 0
    subchannels_granted: int = 0


class Cell:
    """One gateway's sensors, and the slot that they are in."""

    def __init__(self, plan: Plan, first_slot: int = 0) -> None:
        self.plan = plan
        self.scheduler = Scheduler(plan)
        self._to_close: tuple[SlotStart, bool] | None = None  # for `catch_up`, with whether slots were renumbered
        self.slot = first_slot
        self.started = False
        self.decided = False
        self.counts = Counts()
        self._clock = make_clock(plan.timing)
        self._waiting_since: float | None = None
        self._awaits_gateway = False
        self._renumbering: tuple[int, int] | None = None  # the first number after it, and the one that it replaced

    @property
    def next_slot(self) -> int:
        """The first number that has not been used."""
        return self.slot + self.started

    @property
    def opened_at(self) -> float:
        """When this slot was due to begin."""
        return self._clock.opened_at

    @property
    def deadline(self) -> float:
        """Poll again by then."""
        if self.started and not self.decided and not self._awaits_reports():
            return self.opened_at
        return self._clock.deadline

    @property
    def idle_slots(self) -> int:
        """How many slots after this one hold nothing to do, unless a packet comes. A simulation may jump them."""
        return self.scheduler.idle_slots(self.slot)

    def bookings(self) -> list[Booking]:
        """Each booked sensor's newest booking."""
        return self.scheduler.booked.bookings() if self.scheduler.booked else []

    def book_before_start(self) -> None:
        """Make first bookings, so that joiners need not wait for the first slot to have one."""
        if self.scheduler.booked and not self.started:
            self.scheduler.booked.book_due(self.slot)

    def wait_from(self, now: float) -> None:
        """The first slot is due from now on, so that data grows older even if it never comes."""
        if self._waiting_since is None:
            self._waiting_since = now

    def lag_s(self, now: float) -> float:
        """How long ago the moment is to which the cell has counted its ages."""
        if self.started:
            return now - self.opened_at if self._clock.has_fixed_slots else 0.0
        return 0.0 if self._waiting_since is None else now - self._waiting_since

    def overdue_slots(self, now: float) -> int:
        """For how many slots the cell has stood still: it could not start, or the gateway radio has stopped."""
        if self.started:
            return self._clock.overdue_slots(now)
        return max(int(self.lag_s(now) / self.plan.timing.duration_s), 0)

    def readings(self, now: float, listening: bool = True, wall_s: float | None = None) -> Readings:
        """Each sensor's figures. Overdue slots count here alone: the radio's next number says how many there were.

        `listening` is whether a healthy sensor could be heard. `wall_s`, since 1970, dates the batteries.
        """
        return self.scheduler.readings(self.overdue_slots(now), listening, wall_s)

    def hears_again(self, deaf_s: float) -> None:
        """The cell has had no broker or no gateway radio for so long, which does not make its sensors silent."""
        self.catch_up()
        self.scheduler.health_monitor.discount(math.ceil(deaf_s / self.plan.timing.duration_s))

    def resume(self, state: SavedState, lag_s: float, downtime_s: float, now: float) -> None:
        """Carry on from a state that was saved `downtime_s` ago, by a cell with this `lag_s`."""
        slot_s = self.plan.timing.duration_s
        overdue_slots = max(int(lag_s / slot_s), 0)
        slots = max(math.ceil((lag_s + downtime_s) / slot_s), overdue_slots + 1)
        self.scheduler.restore(state, slots - overdue_slots, overdue_slots)
        self._waiting_since = now + slots * slot_s - lag_s - downtime_s  # the ages were rounded up to that moment

    def take_over(self, old: "Cell") -> None:
        """Carry on from a cell with another plan. Its slot runs to its end, and nothing more is decided in it."""
        old.catch_up()
        self.scheduler.restore(old.scheduler.saved_state())
        self.slot, self.counts, self.started = old.slot, old.counts, old.started
        self._waiting_since, self._renumbering = old._waiting_since, old._renumbering
        if self.started:
            self.decided = True
            self._clock.take_over(old._clock)

    def receive(self, event: Report | Batch | Update | Notice, now: float) -> Refusal | None:
        if isinstance(event, Batch) and not self._clock.starts_slots:
            if not self.started:
                self._start(now, event.slot)
            elif start := self._clock.start_by_batch(event.slot, self.slot, now, self.decided):
                self._open(start, event.slot)
        if not self.started:
            return Refusal.FUTURE
        self._close_last_slot()
        scheduler = self.scheduler
        if isinstance(event, Notice):
            return scheduler.notice(event, now - self.opened_at)
        if isinstance(event, Update):
            if (slots_ago := self._slots_since(event.slot)) < 0:
                return Refusal.FUTURE
            scheduler.update(event, self.slot, slots_ago)
            return None
        if isinstance(event, Batch) and event.slot == self.slot:
            self._awaits_gateway = False
            if not len(event.sensors):
                return None
        refusal = scheduler.report(event, self.slot)
        if refusal is None and self.decided and not self.plan.timing.report_reuse_slots:
            return Refusal.LATE
        return refusal

    def poll(self, now: float) -> Beacon | Schedule | None:
        """Take the next step that is due, if any. Call it until it returns None."""
        clock, scheduler = self._clock, self.scheduler
        self.catch_up()
        if not self.started:
            # Sleepers count the slots for themselves, and the numbers must not fall behind theirs.
            missed = self.overdue_slots(now) * (clock.has_fixed_slots and self.plan.has_sleepers)
            return self._start(now, self.slot + missed) if clock.starts_slots else None
        if start := clock.next_start(now, self.decided, scheduler.answered):
            return self._open(start, self.slot + start.slots)
        if self.decided:
            return None
        return None if self._awaits_reports() and now < clock.deadline else self._decide(now)

    def catch_up(self) -> None:
        """Do the accounting that `poll` put off, so as not to delay the beacon or the schedule that it returned."""
        self._close_last_slot()
        self.scheduler.learn()

    def prepare(self) -> None:
        """Use the wait for the reports. Optional: all that is not done here is done when it is needed."""
        self.catch_up()
        self.scheduler.prepare()

    def sent(self, now: float) -> None:
        """The schedule has gone out. Only the driver knows how long that took."""
        self.counts.overruns += self._clock.overran(now)

    def _start(self, now: float, number: int) -> Beacon:
        if self._clock.has_fixed_slots:
            self._pass_unheard(math.ceil(self.lag_s(now) / self.plan.timing.duration_s))
        return self._open(SlotStart(0, now), number)

    def _pass_unheard(self, slots: int) -> None:
        """So many slots' worth of time has passed outside any slot."""
        if slots > 0:
            self.scheduler.resume_after(slots, self.scheduler.age_tracker.slots > 0)

    def _awaits_reports(self) -> bool:
        return self._clock.starts_slots and (self.scheduler.awaited > 0 or self._awaits_gateway)

    def _open(self, start: SlotStart, number: int) -> Beacon:
        self._close_last_slot()
        if renumbered := self.started and number != self.slot + start.slots:
            self._renumbering = number, self.slot + start.slots
        self._to_close = start, renumbered
        self.slot, self.started, self.decided = number, True, False
        self.counts.slots += max(start.slots, 1)
        self.counts.overruns += start.overruns
        self._clock.open(start.at)
        return Beacon(number)

    def _close_last_slot(self) -> None:
        if self._to_close is None:
            return
        (start, renumbered), self._to_close = self._to_close, None
        self.scheduler.open(start.slots, renumbered)
        self._pass_unheard(start.uncounted_slots)
        # With no report to wait for, a lockstep cell would leave its booked sensors behind.
        self._awaits_gateway = bool(self.scheduler.booked) and not (
            self._clock.has_fixed_slots or self.scheduler.awaited
        )

    def _decide(self, now: float) -> Schedule:
        self.decided = True
        self.counts.missing_reports += self.scheduler.awaited
        self._clock.decided(now)
        schedule = self.scheduler.decide(self.slot)
        self.counts.subchannels_granted += self.scheduler.subchannels_in_use
        return schedule

    def _slots_since(self, number: int) -> int:
        """Negative for the future. A number from just before a gateway's counter wrapped is in the past."""
        slots_ago = self.slot - number
        if self._renumbering:
            first, replaced = self._renumbering
            by_old_numbers = self.slot - first + replaced - number
            if number < replaced and by_old_numbers <= _LATE_ACROSS_WRAP_SLOTS and not 0 <= slots_ago <= by_old_numbers:
                return by_old_numbers
        return slots_ago

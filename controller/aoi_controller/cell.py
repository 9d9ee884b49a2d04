"""The slot state machine. Feed it events and the time; it says what to send.

    opened --(all reports in, or the window closes)--> decided --(the clock moves on)--> next slot

`receive` only takes note. Everything else happens in `poll`, so a driver that first drains its
backlog and then polls acts on the newest slot alone, and never on a queue of stale ones.
"""

import math
from dataclasses import dataclass

from aoi_controller.events import Batch, Beacon, Refusal, Report, Schedule, Update
from aoi_controller.plan import Plan
from aoi_controller.reports import Reports
from aoi_controller.scheduler import Scheduler

# A gateway's batch up to this far behind is late; further back, its counter has restarted.
_LATE_BATCH_SLOTS = 16
# A longer jump forward is checked against the time that has passed.
_TRUSTED_GAP_SLOTS = 1000


@dataclass
class Counts:
    slots: int = 0
    overruns: int = 0  # slots whose commands did not go out before their end
    missing_reports: int = 0
    subchannels_granted: int = 0


class Cell:
    def __init__(self, plan: Plan, first_slot: int = 0) -> None:
        self.plan = plan
        self.scheduler = Scheduler(plan)
        self.slot = first_slot
        self.started = False
        self.opened_at = 0.0  # when the slot was due to begin
        self.decided = False
        self.deadline = -math.inf if plan.timing.clock != "gateway" else math.inf  # poll again by then
        self.counts = Counts()
        self._timing = plan.timing
        self._reports = Reports(len(plan.sensors), plan.subchannels, plan.timing.report_reuse_slots)

    @property
    def next_slot(self) -> int:
        """The first number that has not been used."""
        return self.slot + self.started

    def take_over(self, old: "Cell") -> None:
        """Carry on from a cell with another plan, in its next slot."""
        self.slot, self.counts = old.next_slot, old.counts
        self.scheduler.restore(old.scheduler.memory(), downtime_slots=int(old.started))

    def receive(self, event: Report | Batch | Update, now: float) -> Refusal | None:
        if isinstance(event, Batch) and self._timing.clock == "gateway":
            self._follow_gateway(event.slot, now)
        if not self.started:
            return Refusal.FUTURE
        if isinstance(event, Update):
            if event.slot > self.slot:
                return Refusal.FUTURE
            self.scheduler.update(event.sensor, self.slot - event.slot, event.lost)
            return None
        if isinstance(event, Report):
            refusal = self._reports.take(event, self.slot)
        else:
            refusal = self._reports.take_batch(event, self.slot)
        if refusal is None and self.decided and not self._timing.report_reuse_slots:
            return Refusal.LATE
        return refusal

    def poll(self, now: float) -> Beacon | Schedule | None:
        """Take the next step that is due, if any. Call it until it returns None."""
        self.scheduler.learn()
        clock, duration_s = self._timing.clock, self._timing.duration_s
        if clock == "gateway":
            return self._decide(now) if self.started and not self.decided else None
        if not self.started:
            return self._open(0, now)
        if clock == "timer" and now >= self.opened_at + duration_s:
            # After a pause, go straight to the present. A late command is a wrong command.
            slots = max(int((now - self.opened_at) / duration_s), 1)
            self.counts.overruns += slots - self.decided
            return self._open(slots, self.opened_at + slots * duration_s)
        if not self.decided:
            return self._decide(now) if not self._reports.awaited or now >= self.deadline else None
        if clock == "lockstep" and (now >= self.deadline or not self.scheduler.links.awaits(self.scheduler.tick)):
            return self._open(1, now)
        return None

    def sent(self, now: float) -> None:
        """The schedule has gone out. Only the driver knows how long that took."""
        if self._timing.clock != "lockstep":
            self.counts.overruns += now >= self.opened_at + self._timing.duration_s

    def _open(self, slots: int, at: float, number: int | None = None) -> Beacon:
        if slots:
            self.scheduler.advance(slots)
        self._reports.open(renumbered=number is not None and number != self.slot + slots)
        self.slot = self.slot + slots if number is None else number
        self.counts.slots += max(slots, 1)
        self.started, self.decided, self.opened_at = True, False, at
        lockstep = self._timing.clock == "lockstep"
        self.deadline = at + (self._timing.duration_s if lockstep else self._timing.report_window_s)
        return Beacon(self.slot)

    def _decide(self, now: float) -> Schedule:
        self.decided = True
        self.counts.missing_reports += self._reports.awaited
        start = {"timer": self.opened_at, "lockstep": now, "gateway": math.inf}[self._timing.clock]
        self.deadline = start + self._timing.duration_s
        grants = self.scheduler.decide(*self._reports.usable(self.slot))
        self.counts.subchannels_granted += sum(len(grant.subchannels) for grant in grants)
        return Schedule(self.slot, grants)

    def _follow_gateway(self, number: int, now: float) -> None:
        gap = number - self.slot
        if not self.started:
            self._open(0, now, number)
            return
        nearer_zero = number < self.slot / 2 - 1
        if -_LATE_BATCH_SLOTS <= gap <= 0 and not nearer_zero:
            return
        if not 0 < gap <= _TRUSTED_GAP_SLOTS:
            elapsed = max(round((now - self.opened_at) / self._timing.duration_s), 1)
            gap = gap if 0 < gap <= 2 * elapsed else elapsed
        self.counts.overruns += not self.decided
        self._open(gap, now, number)

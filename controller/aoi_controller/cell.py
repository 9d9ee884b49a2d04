"""The slot state machine. Feed it events and the time; it says what to send.

    opened --(all reports in, or the window closes)--> decided --(the clock moves on)--> next slot

`receive` only takes note. Everything else happens in `poll`, so a driver that first drains its
backlog and then polls acts on the newest slot alone, and never on a queue of stale ones.

Only the cell turns the caller's time into slots, and decides which of them were a break: there was no broker, the
gateway radio had stopped, the loop stood still, or the controller was down. `accounting.freshness` does the rest.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from aoi_controller.accounting.freshness import Elapsed
from aoi_controller.arrays import Floats
from aoi_controller.breaks import Breaks
from aoi_controller.clocks import SlotStart, make_clock
from aoi_controller.decisions import Decisions
from aoi_controller.events import Batch, Beacon, Booking, Notice, Refusal, Report, Schedule, Update
from aoi_controller.groups.lorawan.lorawan_group import LorawanGroup
from aoi_controller.plan import Plan
from aoi_controller.readings import Readings
from aoi_controller.saved_state import SavedState
from aoi_controller.scheduler import Scheduler

# How late an update may be, and still be read in the numbering that it was sent in. A larger figure would take more
# numbers from the future for old ones.
_LATE_ACROSS_WRAP_SLOTS = 1000


@dataclass
class Counts:
    """Totals for the whole cell since the process began."""

    slots: int = 0
    overruns: int = 0  # slots whose commands did not go out before their end
    missing_reports: int = 0
    subchannels_granted: int = 0


class Downtime(NamedTuple):
    """The time since a state was saved."""

    seconds: float  # after a reboot, the least that it can have been
    rebooted: bool = False
    crashed: bool = False  # the controller ran on for some of that time, and may have gained sensors


class Cell:
    """One gateway's sensors, and the slot that they are in."""

    def __init__(self, plan: Plan, first_slot: int = 0) -> None:
        self.plan = plan
        self.scheduler = Scheduler(plan)
        self.slot = first_slot
        self.started = False
        self.decided = False
        self.counts = Counts()
        self._slot_s = plan.timing.duration_s
        self._clock = make_clock(plan.timing)
        self._breaks = Breaks()
        self._wall_offset_s = 0.0  # of the wall clock from the caller's
        self._waiting_since: float | None = None  # for the first slot
        self._has_past = False  # it has resumed from a saved state
        self._awaits_gateway = False
        self._to_close: tuple[SlotStart, float, bool] | None = None  # with its slots of break, and if it renumbers
        self._renumbering: tuple[int, int] | None = None  # the first number after it, and the one that it replaced
        self._last_pause = (0, 0)  # in `counts.slots`, when time last passed between two slots; and how much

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
    def lorawan(self) -> LorawanGroup | None:
        return self.scheduler.lorawan

    @property
    def policy_failed(self) -> bool:
        """Whether a user's own policy has failed, so that `adaptive` decides in its place."""
        return bool(self.scheduler.reporting and self.scheduler.reporting.policy_failed)

    @property
    def idle_slots(self) -> int:
        """How many slots after this one hold nothing to do, unless a packet comes. A simulation may `jump` them."""
        return self.scheduler.idle_slots(self.slot)

    def jump(self, idle_slots: int) -> None:
        """A simulation leaves out so many slots after this one, which is no break."""
        self._clock.jump(idle_slots)

    def bookings(self) -> list[Booking]:
        """Each booked sensor's newest booking."""
        return self.scheduler.booked.bookings() if self.scheduler.booked else []

    def book_before_start(self) -> None:
        """Make first bookings, so that joiners need not wait for the first slot to have one."""
        if self.scheduler.booked and not self.started:
            self.scheduler.booked.book_due(self.slot)

    def listen(self, now: float, has_broker: bool = True, holds_for_s: float = math.inf) -> None:
        """The driver says whether it can hear. If it says nothing more within `holds_for_s`, it has stopped."""
        self._breaks.say(now, has_broker, holds_for_s)
        if self._waiting_since is None:
            self._waiting_since = now

    def set_clock(self, wall_offset_s: float, step_s: float = 0.0, trusted: bool = False) -> None:
        """The wall clock is `wall_offset_s` ahead of `now`, and has been set forward by `step_s` since the last call.

        If it is `trusted`, it says how old the samples from before a reboot are.
        """
        self._close_last_slot()
        self._wall_offset_s = wall_offset_s
        self.scheduler.accounting.freshness.set_clock(self._counted_to + wall_offset_s, step_s)
        if trusted:
            self.scheduler.accounting.trust_clock()

    def was_suspended(self, seconds: float) -> None:
        """The machine slept for so long, which `now` does not show. Then call `set_clock`."""
        self.catch_up()
        self.scheduler.skip(math.ceil(seconds / self._slot_s))

    def saved_state(self) -> SavedState:
        self.catch_up()
        return self.scheduler.saved_state()

    def resume(self, state: SavedState, lag_s: float, downtime: Downtime, now: float) -> None:
        """Carry on from a state that was saved by a cell with this `lag_s`. Then call `set_clock`."""
        since_s = lag_s + downtime.seconds
        slots = max(math.ceil(since_s / self._slot_s), 1)
        self.scheduler.resume(state, slots, downtime.rebooted, ages_new_sensors=downtime.crashed)
        self._has_past = True
        self._waiting_since = now + slots * self._slot_s - since_s  # the ages were rounded up to that moment

    def take_over(self, old: "Cell") -> None:
        """Carry on from a cell with another plan. If the timing has changed, nothing more is decided in this slot."""
        old.catch_up()
        self.scheduler.take_over(old.scheduler)
        self.slot, self.counts, self.started, self._breaks = old.slot, old.counts, old.started, old._breaks
        self._waiting_since, self._has_past = old._waiting_since, old._has_past
        self._renumbering, self._last_pause = old._renumbering, old._last_pause
        if self.plan.timing == old.plan.timing:
            self._clock, self.decided, self._awaits_gateway = old._clock, old.decided, old._awaits_gateway
        elif self.started:
            self.decided = True
            self._clock.take_over(old._clock)
        self.set_clock(old._wall_offset_s)

    def lag_s(self, now: float) -> float:
        """How long ago the moment is to which the cell has counted its ages."""
        if self.started:
            return self._clock.lag_s(now)
        return 0.0 if self._waiting_since is None else now - self._waiting_since

    def ended_slots(self, now: float) -> int:
        """How many slots have ended since that moment, although the cell has begun no new one."""
        return self._elapsed(now).slots

    def overdue_slots(self, now: float) -> int:
        """For how many slots the cell has stood still. A slot that is only a little late does not count."""
        return max(self.ended_slots(now) - self.started, 0)

    def loop_has_stopped(self, now: float) -> bool:
        return self._breaks.driver_has_stopped(now)

    def gateway_is_silent(self, now: float) -> bool:
        """Only time in which the driver could have heard the gateway radio counts against it."""
        silent_s = self.lag_s(now) - self._breaks.total_s(now)
        if self._clock.starts_slots:
            return False
        return (
            self._clock.has_stopped(self.opened_at + silent_s) if self.started else self._clock.is_long_wait(silent_s)
        )

    def has_second_gateway(self, now: float) -> bool:
        return self._clock.has_second_gateway(now)

    def is_overloaded(self) -> bool:
        return self.scheduler.is_overloaded()

    def sample_age_slots(self, sensor: int) -> int:
        """How many slots before this one its newest sample was taken."""
        return self.scheduler.accounting.freshness.sample_age_of(sensor)

    def break_slots(self, now: float) -> Floats:
        """How much of each sensor's age is from breaks."""
        self._close_last_slot()
        return self.scheduler.accounting.freshness.break_slots + self._elapsed(now).break_slots

    def readings(self, now: float, has_broker: bool = True) -> Readings:
        """Each sensor's figures as they stand `now`, whether or not the slots have kept up."""
        self._close_last_slot()
        listening = has_broker and self._breaks.is_listening(now) and not self.gateway_is_silent(now)
        return self.scheduler.readings(self._elapsed(now), listening)

    def receive(self, event: Report | Batch | Update | Notice, now: float) -> Refusal | None:
        if isinstance(event, Batch) and not self._clock.starts_slots:
            if not self.started:
                self._start(now, event.slot)
            elif isinstance(start := self._clock.start_by_batch(event.slot, self.slot, now, self.decided), Refusal):
                return start
            elif start:
                self._open(start, event.slot, now)
        if not self.started:
            return Refusal.FUTURE
        self._close_last_slot()
        scheduler = self.scheduler
        if isinstance(event, Notice):
            return scheduler.notice(event, now - self.opened_at)
        if isinstance(event, Update):
            if (slots_ago := self._slots_since(event.slot)) < 0:
                return Refusal.FUTURE
            paused_at, pause_slots = self._last_pause
            age_slots = slots_ago + pause_slots * (self.counts.slots - slots_ago < paused_at)
            scheduler.update(event, self.slot, slots_ago, age_slots)
            return None
        if isinstance(event, Batch) and event.slot == self.slot:
            self._awaits_gateway = False
            if not len(event.sensors):
                return None
        refusal = scheduler.report(event, self.slot)
        if refusal is None and self.decided and not self.plan.timing.report_reuse_slots:
            refusal = Refusal.LATE
        if refusal is Refusal.LATE and scheduler.reporting:
            delay_s = now - self.opened_at + max(self.slot - event.slot, 0) * self._slot_s
            scheduler.reporting.report_was_late(event, delay_s)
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
            return self._open(start, self.slot + start.slots, now)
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

    def explain(self) -> Decisions | None:
        """The reasons for the schedule that `poll` has just returned. None if no reporting sensor was awake."""
        return self.scheduler.reporting.explain() if self.scheduler.reporting else None

    def sent(self, now: float) -> None:
        """The schedule has gone out. Only the driver knows how long that took."""
        self.counts.overruns += self._clock.overran(now)

    @property
    def _counted_to(self) -> float:
        return self.opened_at if self.started else self._waiting_since or 0.0

    def _elapsed(self, now: float) -> Elapsed:
        whole, share = divmod(max(self.lag_s(now), 0) / self._slot_s, 1)
        return Elapsed(int(whole), self._break_slots(int(whole), self._breaks.total_s(now), now), share)

    def _break_slots(self, slots: int, by_driver_s: float, now: float) -> float:
        """How many of the `slots` since this one began were a break."""
        if not self.started or self._clock.has_stopped(now):
            return slots
        return min(by_driver_s / self._slot_s, slots)

    def _start(self, now: float, number: int) -> Beacon:
        """A cell with no past has no data to grow old, so its time begins here."""
        if self._has_past and (waited_s := self.lag_s(now)) > 0:
            self.scheduler.skip(math.ceil(waited_s / self._slot_s))
        return self._open(SlotStart(0, now), number, now)

    def _awaits_reports(self) -> bool:
        return self._clock.starts_slots and (self.scheduler.awaited > 0 or self._awaits_gateway)

    def _open(self, start: SlotStart, number: int, now: float) -> Beacon:
        self._close_last_slot()
        if renumbered := self.started and number != self.slot + start.slots:
            self._renumbering = number, self.slot + start.slots
        break_slots = self._break_slots(start.slots, self._breaks.take_s(now, since_s=now - start.at), now)
        self._to_close = start, break_slots, renumbered
        self.slot, self.started, self.decided = number, True, False
        self.counts.slots += max(start.slots, 1)
        self.counts.overruns += start.overruns
        self._clock.open(start.at)
        return Beacon(number)

    def _close_last_slot(self) -> None:
        if self._to_close is None:
            return
        (start, break_slots, renumbered), self._to_close = self._to_close, None
        if start.slots:
            self.scheduler.advance(Elapsed(start.slots, break_slots))
        if start.uncounted_slots:
            self.scheduler.skip(start.uncounted_slots)
            self._last_pause = self.counts.slots, start.uncounted_slots
        self.scheduler.open(start.at + self._wall_offset_s, renumbered)
        # Wait for the gateway's batch. Otherwise lockstep would run through slots faster than booked sensors can send.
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

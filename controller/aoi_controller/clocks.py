"""The three ways to tell when slots begin and end. docs/reference/protocol.md sets them side by side."""

import math
from typing import NamedTuple

from aoi_controller.events import Refusal
from aoi_controller.plan import Timing

# A gateway's batch up to this far behind is late; further back, its counter has restarted. With a larger figure, a
# radio that restarts soon after its start would be ignored for longer.
_LATE_BATCH_SLOTS = 16
# A jump forward is believed if the time that has passed explains half of it, or if it is no longer than this. The
# first is for a gateway whose slots take their proper time, and the second for a simulation, whose slots need not.
_TRUSTED_GAP_SLOTS = 16
_TRUSTED_SIMULATED_GAP_SLOTS = 1000
_MAX_PACE = 1.5  # a gateway keeps time while its slots are neither longer nor shorter than this factor allows

# A wait of both so many slots and so long is more than a busy broker or a busy machine explains.
_SILENCE_SLOTS = 10
_SILENCE_S = 1.0


class SlotStart(NamedTuple):
    """A new slot begins."""

    slots: int  # since the last one began
    at: float  # when it was due
    overruns: int = 0  # slots that ended with no commands
    uncounted_slots: int = 0  # time that passed beyond `slots`, as when the gateway radio has stopped counting


class Clock:
    """What the three share: a slot waits for its reports until a deadline, is decided, and ends."""

    starts_slots = True  # it starts and numbers the slots; if not, the gateway radio does
    has_fixed_slots = True  # a slot lasts `duration_s`

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self.opened_at = 0.0
        self._idle_s = 0.0  # that a simulation jumps after this slot
        self._length_changed = False  # since this slot began
        self.deadline = -math.inf if self.starts_slots else math.inf

    def open(self, at: float) -> None:
        self.opened_at, self.deadline, self._idle_s = at, at + self._timing.report_window_s, 0.0

    def jump(self, idle_slots: int) -> None:
        self._idle_s = idle_slots * self._timing.duration_s

    def take_over(self, old: "Clock") -> None:
        """Carry on in the slot of a clock with other settings, with nothing left to decide in it."""
        self.open(old.opened_at)
        self.decided(old.opened_at)
        self._length_changed = old._length_changed or old._timing.duration_s != self._timing.duration_s

    def decided(self, now: float) -> None:
        self.deadline = self.opened_at + self._timing.duration_s

    def next_start(self, now: float, decided: bool, answered: bool) -> SlotStart | None:
        """Whether the time has come for the next slot. `answered`: no grant of this one lacks its update."""
        return None

    def start_by_batch(self, number: int, current: int, now: float, decided: bool) -> SlotStart | Refusal | None:
        """Whether a batch with this number begins a slot."""
        return None

    def overran(self, now: float) -> bool:
        return now >= self.opened_at + self._timing.duration_s

    def lag_s(self, now: float) -> float:
        """The time since this slot began, as far as it counts towards the ages."""
        return now - self.opened_at

    def has_stopped(self, now: float) -> bool:
        """Whether the next slot is so late that something has gone wrong."""
        return False

    def has_second_gateway(self, now: float) -> bool:
        return False

    def is_long_wait(self, wait_s: float) -> bool:
        return wait_s >= max(_SILENCE_SLOTS * self._timing.duration_s, _SILENCE_S)


class TimerClock(Clock):
    """Slots begin on a fixed grid of the monotonic clock."""

    def next_start(self, now: float, decided: bool, answered: bool) -> SlotStart | None:
        if not self.overran(now):
            return None
        # After a pause, go straight to the present, because a command suits only the channel of its own slot.
        slots = max(int((now - self.opened_at) / self._timing.duration_s), 1)
        return SlotStart(slots, self.opened_at + slots * self._timing.duration_s, slots - decided)


class LockstepClock(Clock):
    """A slot begins as soon as the last one has all its updates, so a simulation runs as fast as it can.

    Time passes by the slot, except while the loop that should turn the slots stands still.
    """

    has_fixed_slots = False
    _stood_still = False  # before this slot was decided

    def open(self, at: float) -> None:
        super().open(at)
        self.deadline, self._stood_still = at + self._timing.duration_s, False

    def decided(self, now: float) -> None:
        self._stood_still, self.deadline = self.has_stopped(now), now + self._timing.duration_s

    def next_start(self, now: float, decided: bool, answered: bool) -> SlotStart | None:
        if decided and (answered or now >= self.deadline):
            return SlotStart(1, now, uncounted_slots=max(math.ceil(self.lag_s(now) / self._timing.duration_s) - 1, 0))
        return None

    def overran(self, now: float) -> bool:
        return False

    def lag_s(self, now: float) -> float:
        return now - self.opened_at if self.has_stopped(now) else 0.0

    def has_stopped(self, now: float) -> bool:
        return self._stood_still or self.is_long_wait(now - self.deadline - self._idle_s)


class _Numbering(NamedTuple):
    """The newest batch of a series of slot numbers that the cell does not follow."""

    number: int
    at: float
    was_followed: bool  # until this batch, so the cell goes back to the series if it goes on


class GatewayClock(Clock):
    """The gateway radio begins and numbers each slot, with its batch.

    A number that does not follow from the last is taken for a counter that has restarted. If the old series then goes
    on, there are two gateways. The cell returns to the first, and follows it for as long as it is heard.
    """

    starts_slots = False
    _other: _Numbering | None = None
    _second_heard_at = -math.inf
    _lead_slots = 0.0  # by which its numbers have outrun the time, in the `_followed_slots` that it has counted
    _followed_slots = 0

    def decided(self, now: float) -> None:
        self.deadline = math.inf

    def start_by_batch(self, number: int, current: int, now: float, decided: bool) -> SlotStart | Refusal | None:
        gap, waited_slots = number - current, (now - self.opened_at) / self._timing.duration_s
        elapsed = max(round(waited_slots), 1)
        nearer_zero = number < current / 2 - 1
        if -_LATE_BATCH_SLOTS <= gap <= 0 and not nearer_zero:
            return None
        if 0 < gap <= max(2 * elapsed, _TRUSTED_GAP_SLOTS):
            return self._follow(gap, waited_slots, now, decided)
        if (other := self._other) and self._continues(other, number, now):
            self._second_heard_at = now
            if not (other.was_followed or self.has_stopped(now)):
                self._other = _Numbering(number, now, was_followed=False)
                return Refusal.SECOND_GATEWAY
            self._other = _Numbering(current, self.opened_at, was_followed=False)
        elif 0 < gap <= _TRUSTED_SIMULATED_GAP_SLOTS and not self._keeps_time():
            return self._follow(gap, waited_slots, now, decided)
        else:
            self._other = _Numbering(current, self.opened_at, was_followed=True)
        self._length_changed = False
        return SlotStart(elapsed, now, not decided)

    def has_stopped(self, now: float) -> bool:
        return self.is_long_wait(now - self.opened_at - self._timing.duration_s - self._idle_s)

    def has_second_gateway(self, now: float) -> bool:
        return not self.is_long_wait(now - self._second_heard_at)

    def _follow(self, gap: int, waited_slots: float, now: float, decided: bool) -> SlotStart:
        uncounted = max(round(waited_slots) - gap, 0)
        if not (self._length_changed or self.is_long_wait(uncounted * self._timing.duration_s)):
            uncounted = 0  # the batch was only held up
        self._length_changed = False
        self._lead_slots += gap + uncounted - waited_slots
        self._followed_slots += gap
        return SlotStart(gap, now, not decided, uncounted)

    def _keeps_time(self) -> bool:
        waited_slots = self._followed_slots - self._lead_slots
        return waited_slots / _MAX_PACE - 1 <= self._followed_slots <= waited_slots * _MAX_PACE + 1

    def _continues(self, other: _Numbering, number: int, now: float) -> bool:
        allowed = 2 * (now - other.at) / self._timing.duration_s + _TRUSTED_GAP_SLOTS
        return 0 <= number - other.number <= allowed and not self.is_long_wait(now - other.at)


def make_clock(timing: Timing) -> Clock:
    return {"timer": TimerClock, "lockstep": LockstepClock, "gateway": GatewayClock}[timing.clock](timing)

"""The three ways to tell when slots begin and end. docs/reference/protocol.md sets them side by side."""

import math
from typing import NamedTuple

from aoi_controller.plan import Timing

# A gateway's batch up to this far behind is late; further back, its counter has restarted. A round figure: with a
# larger one, a radio that restarts soon after its start would be ignored for longer.
_LATE_BATCH_SLOTS = 16
# A longer jump forward is checked against the time that has passed. A round figure, which bounds the age that one
# wrong number can add.
_TRUSTED_GAP_SLOTS = 1000


# Batches that are missing for both so many slots and so long were not merely held up on their way. Round figures:
# smaller ones would take a busy broker for a radio that has stopped.
_SILENCE_SLOTS, _SILENCE_S = 10, 1.0


def is_long_silence(silent_s: float, slot_s: float) -> bool:
    """Whether a gateway radio that has sent no batch for so long has stopped."""
    return silent_s >= max(_SILENCE_SLOTS * slot_s, _SILENCE_S)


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
        self._length_changed = False  # since this slot began
        self.deadline = -math.inf if self.starts_slots else math.inf

    def open(self, at: float) -> None:
        self.opened_at, self.deadline = at, at + self._timing.report_window_s

    def take_over(self, old: "Clock") -> None:
        """Carry on in another clock's slot, with nothing left to decide in it."""
        self.open(old.opened_at)
        self.decided(old.opened_at)
        self._length_changed = old._length_changed or old._timing.duration_s != self._timing.duration_s

    def decided(self, now: float) -> None:
        self.deadline = self.opened_at + self._timing.duration_s

    def next_start(self, now: float, decided: bool, answered: bool) -> SlotStart | None:
        """Whether the time has come for the next slot. `answered`: no grant of this one lacks its update."""
        return None

    def start_by_batch(self, number: int, current: int, now: float, decided: bool) -> SlotStart | None:
        """Whether a batch with this number begins a slot."""
        return None

    def overran(self, now: float) -> bool:
        return now >= self.opened_at + self._timing.duration_s

    def overdue_slots(self, now: float) -> int:
        """How many slots should have begun by now, and have not."""
        return 0


class TimerClock(Clock):
    """Slots begin on a fixed grid of the monotonic clock."""

    def next_start(self, now: float, decided: bool, answered: bool) -> SlotStart | None:
        if not self.overran(now):
            return None
        # After a pause, go straight to the present, because a command suits only the channel of its own slot.
        slots = max(int((now - self.opened_at) / self._timing.duration_s), 1)
        return SlotStart(slots, self.opened_at + slots * self._timing.duration_s, slots - decided)


class LockstepClock(Clock):
    """A slot begins as soon as the last one has all its updates, so a simulation runs as fast as it can."""

    has_fixed_slots = False

    def open(self, at: float) -> None:
        self.opened_at, self.deadline = at, at + self._timing.duration_s

    def decided(self, now: float) -> None:
        self.deadline = now + self._timing.duration_s

    def next_start(self, now: float, decided: bool, answered: bool) -> SlotStart | None:
        return SlotStart(1, now) if decided and (answered or now >= self.deadline) else None

    def overran(self, now: float) -> bool:
        return False


class GatewayClock(Clock):
    """The gateway radio begins and numbers each slot, with its batch."""

    starts_slots = False

    def decided(self, now: float) -> None:
        self.deadline = math.inf

    def start_by_batch(self, number: int, current: int, now: float, decided: bool) -> SlotStart | None:
        gap = number - current
        nearer_zero = number < current / 2 - 1
        if -_LATE_BATCH_SLOTS <= gap <= 0 and not nearer_zero:
            return None
        duration_s = self._timing.duration_s
        elapsed = max(round((now - self.opened_at) / duration_s), 1)
        if not 0 < gap <= max(_TRUSTED_GAP_SLOTS, 2 * elapsed):
            gap = elapsed
        uncounted = max(elapsed - gap, 0)
        if not (self._length_changed or is_long_silence(uncounted * duration_s, duration_s)):
            uncounted = 0  # the batch was only held up
        self._length_changed = False
        return SlotStart(gap, now, not decided, uncounted)

    def overdue_slots(self, now: float) -> int:
        # One slot of grace: batches never come exactly on time.
        return max(int((now - self.opened_at) / self._timing.duration_s) - 1, 0)


def make_clock(timing: Timing) -> Clock:
    return {"timer": TimerClock, "lockstep": LockstepClock, "gateway": GatewayClock}[timing.clock](timing)

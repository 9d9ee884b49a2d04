"""The cell's model of time. It keeps three facts, and works out the rest from them when it is asked.

    when each sensor's newest sample was taken   ->  its age, whether it is stale, and the totals of both
    when it was last heard                       ->  how long it has been silent
    the breaks, in which the cell could not listen  ->  whether its age could have been prevented

Two counts of slots run side by side. `_present` counts every slot, and samples are dated by it, so nothing but a sample
lowers an age. `_listened` stands still during a break, and signs of life are dated by it, so a break takes exactly its
own length off a silence.
"""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.columns import Column, Columns, columns_of
from aoi_controller.plan import Plan
from aoi_controller.readings import Reading, Readings
from aoi_controller.saved_state import Restorer

# Breaks excuse a late sample only if they took more than a slot, and more than this share of the sensor's limit.
# With no such floor, a broker that restarts each night would excuse every late sample of a daily sensor.
_MIN_OUTAGE_SHARE = 0.1
# After a reboot, an age by the wall clock may be this share below the age that was counted, since clocks drift.
_CLOCK_DRIFT = 0.01
# A peak of age is shown for so long, so that a scrape each minute misses none.
_PEAK_SHOWN_S = 120.0
# A wall clock that makes a sample older than this is wrong now, or was wrong then.
MAX_DOWNTIME_S = 5 * 365 * 86400.0


class Elapsed(NamedTuple):
    """The time since the cell's current slot began."""

    slots: int = 0  # that have ended
    break_slots: float = 0.0  # of those, in which the cell could not listen
    share: float = 0.0  # of the slot in progress


@dataclass
class _Saved:
    """The facts as they are saved: counted back from the present, so that they mean the same to another cell."""

    sample_age_slots: Annotated[Floats, Column("closing_age_slots", "slots")]
    overdue_slots: Annotated[Floats, Column("silent_slots", "slots")]  # negative while it sleeps
    pause_slots: Annotated[Floats, Column("pause_slots", "slots")]  # from when it was heard to when it is due
    unreachable_slots: Annotated[Floats, Column("unreachable_slots", "slots")]
    stale_slots: Annotated[Floats, Column("stale_slots", "slots")]
    age_integral: Annotated[Floats, Column("age_integral", "slots²")]
    peak_shown_slots: Annotated[Floats, Column("peak_shown_slots", "slots")]  # from now on


class Freshness:
    """When each sensor's newest sample was taken, when it was last heard, and the breaks since."""

    # The age in this slot, as the paper counts it: a sample from this very slot lowers it only when the slot ends.
    age_slots: Annotated[Floats, Column("age_slots", "slots")]
    # Until it has, its age is the time for which it has been in the cell.
    has_delivered: Annotated[Floats, Column("has_delivered", "flag")]
    break_slots: Annotated[Floats, Column("break_slots", "slots")]  # since its newest sample
    _peak_age_slots: Annotated[Floats, Column("peak_age_slots", "slots")]  # the highest that a recent sample ended
    _has_been_heard: Annotated[Floats, Column("has_been_heard", "flag")]
    _last_seen_s: Annotated[Floats, Column("last_seen_s", "s")]  # its newest sample, by the wall clock
    _before_reboot: Annotated[Floats, Column("sampled_before_reboot", "flag")]
    # Its age is only the least that it can be, because no clock says for how long the machine was off.
    age_is_unknown: Annotated[Floats, Column("age_is_unknown", "flag")]
    # Of a gap that ended while its length was unknown: the slots counted, and what the wall clock adds to them.
    _unknown_gap_slots: Annotated[Floats, Column("unknown_gap_slots", "slots")]
    _unknown_gap_extra_s: Annotated[Floats, Column("unknown_gap_extra_s", "s")]

    def __init__(self, plan: Plan) -> None:
        sensors = len(plan.sensors)
        self._slot_s = plan.timing.duration_s
        self._limit_slots, self._max_age_slots = plan.limit_slots, plan.max_age_slots
        self._present = self._listened = 0.0
        self.began_s = 0.0  # the present slot, by the wall clock
        self._sampled_at, self._heard_at = np.zeros((2, sensors))
        # A sleeper that has never been heard may be anywhere in its sleep.
        self._due_at = 2 * self._limit_slots * [sensor.kind.sleeps for sensor in plan.sensors]
        self._reachable_at = self._due_at.copy()  # when it last had a usable subchannel, or was next due
        self.age_slots, self.break_slots, self._last_seen_s = np.zeros((3, sensors))
        self.has_delivered, self._has_been_heard, self._before_reboot, self.age_is_unknown = np.zeros((4, sensors))
        self._unknown_gap_slots, self._unknown_gap_extra_s = np.zeros((2, sensors))
        # The totals, less what has been added since the newest sample.
        self._stale_before, self._integral_before = np.zeros((2, sensors))
        self._peak_age_slots, self._peak_shown_until = np.zeros((2, sensors))

    def sampled(self, sensor: int, slots_ago: int) -> bool:
        """A sample taken `slots_ago` has arrived. Returns whether it is the sensor's newest."""
        age, deadline = self._present - self._sampled_at.item(sensor), self._max_age_slots.item(sensor) // 1
        if slots_ago >= age and self.has_delivered.item(sensor):
            return False
        # Whatever arrives, the slots that have ended keep the ages that they had.
        ended, repeated = (age - 1, slots_ago - 1) if slots_ago else (age, 0)
        self._integral_before[sensor] += (ended * (ended + 1) - repeated * (repeated + 1)) / 2
        self._stale_before[sensor] += max(ended - deadline, 0) - max(repeated - deadline, 0)
        if ended >= self._peak_age_slots.item(sensor) or self._present > self._peak_shown_until.item(sensor):
            self._peak_age_slots[sensor] = ended
            self._peak_shown_until[sensor] = self._present + _PEAK_SHOWN_S // self._slot_s + 1
        if self.age_is_unknown.item(sensor):
            self._unknown_gap_slots[sensor] = ended
            self._unknown_gap_extra_s[sensor] = self.began_s - self._last_seen_s[sensor] - age * self._slot_s
        self._sampled_at[sensor] = self._present - slots_ago
        if slots_ago:
            self.age_slots[sensor] = slots_ago
        self._last_seen_s[sensor] = self.began_s - slots_ago * self._slot_s
        self.has_delivered[sensor] = self._has_been_heard[sensor] = 1
        self.break_slots[sensor] = self._before_reboot[sensor] = self.age_is_unknown[sensor] = 0
        return True

    def heard(self, sensors: int | Ints, pause_slots: float = 0.0) -> None:
        """These sensors have shown that they are alive, and are not due again for `pause_slots`."""
        self._heard_at[sensors], self._due_at[sensors] = self._listened, self._listened + pause_slots
        self._has_been_heard[sensors] = 1

    def reached(self, sensors: int | Ints, pause_slots: float = 0.0) -> None:
        """A packet can get through from these sensors, and none is due for `pause_slots`."""
        self._reachable_at[sensors] = self._listened + pause_slots

    def expect_after(self, sensors: Ints, pause_slots: Floats) -> None:
        """Their settings now make them due so long after they were last heard."""
        self._due_at[sensors] = self._reachable_at[sensors] = self._heard_at[sensors] + pause_slots

    def advance(self, slots: int, break_slots: float) -> None:
        """`slots` have ended, of which the cell could not listen in `break_slots`."""
        self._present += slots
        self._listened += slots - break_slots
        np.subtract(self._present, self._sampled_at, out=self.age_slots)
        if break_slots:
            self.break_slots += break_slots

    def join_now(self, sensors: Bools) -> None:
        """These were not in the cell for the time that has passed so far."""
        self._sampled_at[sensors] = self._present
        self.age_slots[sensors] = self.break_slots[sensors] = 0

    def rebooted(self) -> None:
        """The machine has been off since these samples, for a time that only the wall clock can tell."""
        self._before_reboot[:] = self.age_is_unknown[:] = self.has_delivered
        self._unknown_gap_slots[:] = 0

    def set_clock(self, began_s: float, step_s: float = 0.0) -> None:
        """This slot began then, by the wall clock. If that has been set, this boot's samples were dated wrongly."""
        self.began_s = began_s
        if step_s:
            self._last_seen_s += step_s * (self.has_delivered - self._before_reboot)
            self._unknown_gap_extra_s += step_s

    def trust_clock(self) -> Floats:
        """Age the samples from before a reboot by the wall clock. Returns how many slots that adds to each."""
        age = self.sample_age_slots
        by_clock = (self.began_s - self._last_seen_s) / self._slot_s
        agrees = (by_clock >= (1 - _CLOCK_DRIFT) * age - 2) & (by_clock * self._slot_s <= MAX_DOWNTIME_S)
        agrees &= self._before_reboot > 0
        added: Floats = np.maximum(np.ceil(by_clock - age - 1e-3), 0) * agrees  # up, so that no data looks newer
        self._sampled_at -= added
        self.age_slots += added
        self.break_slots += added
        self.age_is_unknown[agrees] = 0
        self._complete_unknown_gaps()
        return added

    @property
    def sample_age_slots(self) -> Floats:
        """As `age_slots`, but 0 once this slot's sample is in."""
        return self._present - self._sampled_at

    def sample_age_of(self, sensor: int) -> int:
        return int(self._present - self._sampled_at.item(sensor))

    def overdue_slots(self, elapsed: Elapsed) -> Floats:
        """For how long the cell has listened in vain since each sensor was due."""
        return self._listened + elapsed.slots - elapsed.break_slots - self._due_at

    def unreachable_slots(self, elapsed: Elapsed) -> Floats:
        """For how long each sensor has been heard with no usable subchannel."""
        listened = self._listened + elapsed.slots - elapsed.break_slots
        slots: Floats = np.minimum(self._heard_at + 1, listened) - self._reachable_at
        return slots

    def is_cut_off(self, elapsed: Elapsed) -> Bools:
        """Sensors whose sample is late for a reason beyond any decision: a break, or that they have yet to join."""
        all_heard = np.count_nonzero(self._has_been_heard) == len(self.age_slots)
        if all_heard and not elapsed.break_slots and not np.count_nonzero(self.break_slots):
            return np.zeros(len(self.age_slots), dtype=bool)
        age = self.sample_age_slots + elapsed.slots
        had_outage = self.break_slots + elapsed.break_slots > np.maximum(_MIN_OUTAGE_SHARE * self._limit_slots, 1)
        is_joining = (self._has_been_heard == 0) & (age > self._limit_slots)
        cut_off: Bools = is_joining | (had_outage & (age > 2 * self._limit_slots))
        return cut_off

    def readings(self, elapsed: Elapsed) -> Readings:
        sample_age = self.sample_age_slots + elapsed.slots
        age = sample_age if elapsed.slots else self.age_slots
        stale, to_come = age > self._max_age_slots, 1 - elapsed.share
        stale_slots, integral = self._since_sample(sample_age)
        peak = self._peak_age_slots * (self._present + elapsed.slots <= self._peak_shown_until)
        return {
            Reading.AGE_SLOTS: age.astype(int),
            Reading.RECENT_PEAK_AGE_SLOTS: np.maximum(age, peak).astype(int),
            Reading.MAX_AGE_SLOTS: self._max_age_slots,
            Reading.STALE: stale,
            Reading.LAST_SEEN: np.where(self.has_delivered, self._last_seen_s, np.nan),
            Reading.STALE_SLOTS: self._stale_before + stale_slots - to_come * stale,
            Reading.AGE_INTEGRAL_SLOTS2: self._integral_before + integral - to_come * age,
        }

    def columns(self) -> Columns:
        return columns_of(self, self._saved())

    def load(self, restorer: Restorer) -> None:
        """For a new object, whose counts of slots are still at 0."""
        saved = self._saved()
        restorer.fill(columns_of(self, saved))
        for age_slots in (self.age_slots, saved.sample_age_slots):  # which may be from slots of another length
            np.ceil(age_slots - 1e-9, out=age_slots)
        self._sampled_at, self._due_at = -saved.sample_age_slots, -saved.overdue_slots
        self._heard_at, self._reachable_at = self._due_at - saved.pause_slots, -saved.unreachable_slots
        self._peak_shown_until = saved.peak_shown_slots
        stale_slots, integral = self._since_sample(saved.sample_age_slots)
        self._stale_before, self._integral_before = saved.stale_slots - stale_slots, saved.age_integral - integral

    def _complete_unknown_gaps(self) -> None:
        """A sensor that was heard before the clock was set still has the whole downtime in its totals."""
        counted, extra_s = self._unknown_gap_slots, self._unknown_gap_extra_s
        whole = counted + np.rint(extra_s / self._slot_s) * (
            (counted > 0) & (extra_s > 0) & (extra_s <= MAX_DOWNTIME_S)
        )
        stale_slots, integral = np.subtract(self._since_sample(whole), self._since_sample(counted))
        self._stale_before += stale_slots
        self._integral_before += integral
        self._peak_shown_until[whole > counted] = self._present + _PEAK_SHOWN_S // self._slot_s + 1
        np.maximum(self._peak_age_slots, whole, out=self._peak_age_slots, where=whole > counted)
        counted[:] = 0

    def _saved(self) -> _Saved:
        stale_slots, integral = self._since_sample(self.sample_age_slots)
        return _Saved(
            self.sample_age_slots,
            self._listened - self._due_at,
            self._due_at - self._heard_at,
            self._listened - self._reachable_at,
            self._stale_before + stale_slots,
            self._integral_before + integral,
            self._peak_shown_until - self._present,
        )

    def _since_sample(self, age: Floats) -> tuple[Floats, Floats]:
        """Of the ages 1, 2 and so on up to `age`: how many are past the deadline, and their sum."""
        return np.maximum(age - np.floor(self._max_age_slots), 0), age * (age + 1) / 2

"""Remembers the interval that each device had before it was steered, and notices when someone else sets another."""

import math
from typing import Annotated

import numpy as np

from aoi_controller.arrays import Floats
from aoi_controller.columns import Column
from aoi_controller.groups.lorawan.interval_estimator import RECENT_GAPS

# A device's setting has changed if its interval is this far off. Alarms can move the measured interval by less.
CHANGED_BEYOND = 0.15
# So many uplinks that confirm an interval show the effect of a command or a rejoin. The first only carries it.
VERDICT_UPLINKS = RECENT_GAPS + 1

# People set round intervals, and a timer runs a little long. These are the steps to try, the finest first.
_ROUND_STEPS_S = (10, 60, 300, 3600)
_MAX_TIMER_ERROR = 0.015
_MIN_CHANGE_S = 1.0  # less is jitter on the way to us

# Values of `_first_s` that are not intervals.
_OWN = 0.0  # the device is at an interval of its owner's choosing
_UNKNOWN = -1.0


class FirstIntervals:
    """What it takes to undo the steering of each device."""

    _first_s: Annotated[Floats, Column("first_interval_s", "s")]
    _kept_s: Annotated[Floats, Column("kept_interval_s", "s")]  # as last seen for certain; 0: not yet
    _unsettled: Annotated[Floats, Column("uplinks_to_settle", "count")]  # until a change would be someone else's

    def __init__(self, given_s: Floats) -> None:
        """`given_s` is the config's word, which counts for more than ours; NaN where it has none."""
        self._given_s = given_s
        self._first_s, self._kept_s, self._unsettled = np.zeros((3, len(given_s)))

    def infer(self, downlinks: Floats, ignored: Floats, before_s: Floats) -> None:
        """For state that was saved without them. It has only the interval before the last command."""
        is_first = (downlinks <= np.maximum(ignored, 1)) & (before_s > 0)
        inferred_s = np.where(is_first, _as_set_s(before_s), _UNKNOWN)
        # A device is commanded only once `_kept_s` is set, so one with commands and without that was steered then.
        np.copyto(self._first_s, inferred_s, where=(downlinks > 0) & (self._kept_s == 0) & (self._first_s == _OWN))

    def reading_s(self, interval_s: Floats) -> Floats:
        """A device that is not steered still has its first interval. NaN where unknown."""
        remembered_s = np.where(self._first_s > 0, self._first_s, np.nan)
        steered_s = np.where(np.isnan(self._given_s), remembered_s, self._given_s)
        return np.where(self._first_s == _OWN, _as_set_s(interval_s), steered_s)

    def is_steered(self, device: int) -> bool:
        """Whether it may be at an interval of our choosing."""
        return self._first_s.item(device) != _OWN

    def to_restore_s(self, device: int) -> float | None:
        """None if there is nothing to restore, or if its first interval is unknown."""
        given_s, first_s = self._given_s.item(device), self._first_s.item(device)
        if first_s == _OWN:
            return None
        return given_s if given_s > 0 else first_s if first_s > 0 else None

    def commanded(self, device: int) -> None:
        """It is about to be asked for another interval."""
        if self._first_s[device] == _OWN:
            self._first_s[device] = _as_set_s(self._kept_s[device])
        self.expect_change(device)

    def expect_change(self, device: int) -> None:
        self._unsettled[device] = VERDICT_UPLINKS

    def release(self, device: int) -> None:
        """The interval that it has now is its owner's."""
        self._first_s[device] = _OWN

    def was_set_by_hand(self, device: int, interval_s: float, asked_s: float, is_certain: bool) -> bool:
        """Call on each uplink that confirms `interval_s`. True if it is new, and no command or rejoin explains it."""
        kept_s, unsettled = self._kept_s.item(device), self._unsettled.item(device)
        if kept_s and not is_certain:  # a run of losses can pass for a longer interval
            return False
        self._kept_s[device], self._unsettled[device] = interval_s, max(unsettled - 1, 0)
        if unsettled or not kept_s or not (asked_s or self.is_steered(device)):
            return False
        if abs(interval_s - kept_s) < _MIN_CHANGE_S:
            return False
        return min(log_ratio(interval_s, kept_s), log_ratio(interval_s, asked_s)) > CHANGED_BEYOND


def log_ratio(one: float, other: float) -> float:
    """How far apart two intervals are, nearly as a share. 0 stands for unknown."""
    return abs(math.log(one / other)) if one and other else math.inf


def _as_set_s(measured_s: Floats) -> Floats:
    """The roundest intervals that timers could have been set to, if they were measured so."""
    set_s = np.maximum(np.rint(measured_s), 1)
    for step_s in _ROUND_STEPS_S:
        rounded_s = np.rint(measured_s / step_s) * step_s
        set_s = np.where(abs(rounded_s - measured_s) <= _MAX_TIMER_ERROR * measured_s, rounded_s, set_s)
    return set_s

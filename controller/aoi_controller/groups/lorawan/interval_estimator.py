"""Finds the interval of a device's timer from the gaps between its samples, and so how many samples were lost.

Not every frame comes from the timer: devices also send empty frames, alarms, replies and old readings. So the times
of the samples say what the interval is, and the frame counter only limits how many intervals a gap can span.

- A gap is *in step* if it is a whole number of intervals.
- An interval is found when three gaps in a row are in step with it. It replaces a known one only after it has lasted
  for a while, so that a burst of frames changes nothing.
- The interval is *steady* while the gaps that confirm it fill enough of the recent time. A door contact has none.
"""

import math
from statistics import median
from typing import Annotated, NamedTuple

import numpy as np

from aoi_controller.arrays import Bools, Floats
from aoi_controller.columns import Column

RECENT_GAPS = 3  # their median is the interval, so one sample out of turn does not move it
# The other constants were set by hand on simulated devices, with real traces in view.
# How far a gap may be from in step. More would find timers in random events, and less would miss loose timers.
_TOLERANCE = 0.1
_MIN_TOLERANCE_S = 0.25
# The most intervals that a gap may span when the counter does not say. With no bound, a short interval fits any gap.
_MAX_GUESSED_INTERVALS = 4
# For how many of the known intervals another must last to replace it: if the known one no longer fits, and if both fit.
# Fewer would take a burst of frames, or a run of losses, for a change. More would notice a change later.
_REPLACE_REFUTED_AFTER = 2
_REPLACE_FITTING_AFTER = 16
# Events at random are in step for a tenth of the time. A timer with one alarm in each interval is for over a third.
_STEADY_SHARE = 1 / 3
_KEPT_PER_GAP = 0.98  # of the recent time, so that the share looks back over some fifty gaps


class Gap(NamedTuple):
    """The time between two samples that arrived one after the other."""

    seconds: float
    intervals: int  # that it spans; 0 if it is out of step
    confirms: bool  # whether it is just what the known interval predicts, so that no other explains it better
    samples_due: int  # from the timer, with the one that ends it; 0 if that cannot be told
    is_certain: bool  # the counter shows one frame for each interval, so no shorter interval can be hidden in it


class IntervalEstimator:
    """Each device's interval, whether it is steady, and the share of its samples that were lost."""

    interval_s: Annotated[Floats, Column("interval_s", "s")]  # as last found, steady or not; 0: none
    _timed_s: Annotated[Floats, Column("timed_intervals_s", "s")]  # from the newest gaps in step
    # The next three have a row for each recent gap, the newest first.
    _gaps_s: Annotated[Floats, Column("recent_gaps_s", "s")]  # 0: none yet
    _frames: Annotated[Floats, Column("recent_gap_frames", "count")]  # that may have been samples; 0: unknown
    recent_lost: Annotated[Floats, Column("recent_samples_lost", "count")]
    _sends_empty_frames: Annotated[Floats, Column("sends_empty_frames", "flag")]
    _other_interval_for_s: Annotated[Floats, Column("other_interval_for_s", "s")]  # since the known one was confirmed
    # The next four are sums over recent gaps, in which older ones count for less.
    _in_step_s: Annotated[Floats, Column("in_step_s", "s")]
    _out_of_step_s: Annotated[Floats, Column("out_of_step_s", "s")]
    _pause_s: Annotated[Floats, Column("longest_pause_s", "s")]  # one gap out of step that is not held against it
    _squared_gaps: Annotated[Floats, Column("squared_gaps_s2", "s²")]
    _lost: Annotated[Floats, Column("samples_lost", "count")]
    _counted: Annotated[Floats, Column("samples_counted", "count")]  # that arrived with a counter that had run on

    def __init__(self, devices: int) -> None:
        self._timed_s, self._gaps_s, self._frames, self.recent_lost = np.zeros((4, RECENT_GAPS, devices))
        self.interval_s, self._sends_empty_frames, self._other_interval_for_s = np.zeros((3, devices))
        self._in_step_s, self._out_of_step_s, self._pause_s, self._squared_gaps = np.zeros((4, devices))
        self._lost, self._counted = np.zeros((2, devices))

    def is_steady(self, devices: int | slice = slice(None)) -> Bools:
        """State that was saved without these sums has 0 in each, so its interval counts as steady."""
        in_step_s = self._in_step_s[devices]
        recent_s = in_step_s + self._out_of_step_s[devices] - self._pause_s[devices]
        steady: Bools = (self.interval_s[devices] > 0) & (in_step_s >= _STEADY_SHARE * recent_s)
        return steady

    def steady_interval_s(self) -> Floats:
        """NaN for a device that has none."""
        return np.where(self.is_steady(), self.interval_s, np.nan)

    def sample_loss(self) -> Floats:
        """NaN for a device whose counter has never run on from one sample to the next."""
        return self._lost / np.where(self._counted > 0, self._lost + self._counted, np.nan)

    def typical_gap_s(self, devices: int | slice) -> Floats:
        """The mean length of the gap that a moment at random falls in; 0 before the first."""
        recent_s = self._in_step_s[devices] + self._out_of_step_s[devices]
        return self._squared_gaps[devices] / np.maximum(recent_s, _MIN_TOLERANCE_S)

    def note_empty_frame(self, device: int) -> None:
        self._sends_empty_frames[device] = 1

    def note_straggler(self, device: int) -> None:
        """A sample that was counted as lost has arrived after all."""
        if self._lost[device] > 0:
            self._lost[device] -= 1
            self._counted[device] += 1

    def take(self, device: int, gap_s: float, frames: int) -> Gap:
        """`frames` were sent in the gap, with the sample that ends it and without the empty ones heard; 0: unknown."""
        for recent, newest in ((self._gaps_s, gap_s), (self._frames, frames), (self.recent_lost, 0)):
            _push(recent, device, newest)
        gap = self._measure(device, gap_s, frames)
        self._add_time(device, gap)
        if gap.intervals:
            _push(self._timed_s, device, gap_s / gap.intervals)
            self.interval_s[device] = median(timed_s for timed_s in self._timed_s[:, device].tolist() if timed_s)
        changed = not gap.confirms and self._find_interval(device)
        if gap.confirms or changed:
            self._other_interval_for_s[device] = 0
        if frames:
            self._counted[device] += 1
        self._count_lost(device, gaps=RECENT_GAPS if changed else 1)
        return self._measure(device, gap_s, frames) if changed else gap

    def _measure(self, device: int, gap_s: float, frames: int) -> Gap:
        intervals = _intervals_in(gap_s, frames, self.interval_s.item(device))
        likeliest = self._likeliest_intervals(device, frames)
        # Just after a change of interval, the counter is the better guide, unless the frames are far too many.
        by_counter = likeliest == frames and gap_s > frames * self.interval_s.item(device) / 2
        samples_due = frames if by_counter else intervals
        return Gap(gap_s, intervals, intervals == likeliest, samples_due, is_certain=intervals == frames > 0)

    def _likeliest_intervals(self, device: int, frames: int) -> int:
        """A lost frame was most likely a sample, unless the device is known to send empty ones."""
        return frames if frames and not self._sends_empty_frames[device] else 1

    def _add_time(self, device: int, gap: Gap) -> None:
        if gap.intervals and not gap.confirms:
            return  # with a free choice of how many intervals it spans, many a random gap is in step
        for recent in (self._in_step_s, self._out_of_step_s, self._pause_s, self._squared_gaps):
            recent[device] *= _KEPT_PER_GAP
        self._squared_gaps[device] += gap.seconds**2
        if gap.intervals:
            self._in_step_s[device] += gap.seconds
            return
        if self.is_steady(device):  # a timer is still a timer after it was once switched off
            self._pause_s[device] = max(self._pause_s[device], gap.seconds)
        self._out_of_step_s[device] += gap.seconds

    def _find_interval(self, device: int) -> bool:
        """Take up another interval if the recent gaps have shown one for long enough. Returns whether it did."""
        gaps, known_s = self._recent(device), self.interval_s.item(device)
        if len(gaps) < (RECENT_GAPS if known_s else 2):
            return False
        found_s = self._common_interval_s(device, gaps)
        if found_s is None or _intervals_in(found_s, 1, known_s):
            return False
        self._other_interval_for_s[device] += gaps[0][0]
        lasted_s = self._other_interval_for_s.item(device) + sum(gap_s for gap_s, _ in gaps[1:])
        known_fits = all(_intervals_in(*gap, known_s) for gap in gaps)
        if lasted_s < known_s * (_REPLACE_FITTING_AFTER if known_fits else _REPLACE_REFUTED_AFTER):
            return False
        timed_s = [gap_s / _intervals_in(gap_s, frames, found_s) for gap_s, frames in gaps]
        self._timed_s[: len(timed_s), device], self.interval_s[device] = timed_s, median(timed_s)
        # That time was in step after all.
        unsure_s = sum(gap_s for gap_s, frames in gaps if not self._measure(device, gap_s, frames).confirms)
        mistaken_s = min(lasted_s - unsure_s, self._out_of_step_s.item(device))
        self._in_step_s[device] += mistaken_s
        self._out_of_step_s[device] -= mistaken_s
        self._pause_s[device] = min(self._pause_s[device], self._out_of_step_s[device])
        return True

    def _common_interval_s(self, device: int, gaps: list[tuple[float, int]]) -> float | None:
        """The likeliest interval that all these gaps are in step with, or else the longest."""
        shortest_s, frames = min(gaps)
        fewest = range(1, min(frames, _MAX_GUESSED_INTERVALS) + 1)
        for intervals in (self._likeliest_intervals(device, frames), *fewest):
            if all(_intervals_in(*gap, shortest_s / intervals) for gap in gaps):
                return shortest_s / intervals
        return None

    def _count_lost(self, device: int, gaps: int) -> None:
        """Count, or count again, the samples lost in so many of the newest gaps."""
        interval_s, steady = self.interval_s.item(device), self.is_steady(device)
        for row, (gap_s, frames) in enumerate(self._recent(device)[:gaps]):
            samples = frames
            if steady:
                samples = min(_intervals_in(gap_s, frames, interval_s) or math.ceil(gap_s / interval_s), frames)
            lost = max(samples - 1, 0)
            self._lost[device] = max(self._lost[device] + lost - self.recent_lost[row, device], 0)
            self.recent_lost[row, device] = lost

    def _recent(self, device: int) -> list[tuple[float, int]]:
        """Each recent gap's seconds and frames, the newest first."""
        gaps = zip(self._gaps_s[:, device].tolist(), self._frames[:, device].tolist(), strict=True)
        return [(gap_s, int(frames)) for gap_s, frames in gaps if gap_s]


def _intervals_in(gap_s: float, frames: int, interval_s: float) -> int:
    """How many intervals a gap spans, at no more than one for each frame. 0 if it is out of step."""
    if not interval_s:
        return 0
    intervals = max(round(min(gap_s / interval_s, frames or _MAX_GUESSED_INTERVALS)), 1)
    # Each interval has an error of its own, so the sum's grows as the root of their number.
    tolerance_s = max(_TOLERANCE * interval_s * math.sqrt(intervals), _MIN_TOLERANCE_S)
    return intervals if abs(gap_s - intervals * interval_s) <= tolerance_s else 0


def _push(recent: Floats, device: int, newest: float) -> None:
    recent[:, device] = newest, *recent[:-1, device].tolist()

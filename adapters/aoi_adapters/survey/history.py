"""What became of one device's samples: the controller's estimator, run over uplinks that were saved."""

import math
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.events import Refusal, Uplink
from aoi_controller.groups.lorawan.device_estimator import DeviceEstimator
from aoi_controller.groups.lorawan.interval_estimator import RECENT_GAPS


@dataclass(frozen=True)
class History:
    """When one device's samples arrived, how many were lost between them, and what that comes to."""

    heard_at_s: Floats  # each sample that arrived, from 0
    samples_due: Floats  # from its timer in each gap between them, the one that arrived included
    samples_sent: Floats  # of those. It is fewer where the device slept, which leaves no gap in its counter
    uplinks: int  # distinct ones, with data or without
    rejoins: int
    # The rest are as in /status at the end, and None where that leaves them out.
    interval_s: float | None
    sample_loss: float | None
    spreading_factor: float | None
    spare_snr_db: float | None

    @classmethod
    def of(cls, uplinks: Iterable[Uplink]) -> Self | None:
        """Each is taken to arrive at its stamp, so they must be in that order. None with fewer than two samples."""
        estimator = DeviceEstimator(devices=1)
        times_s, intervals_s, lost, counted = array("d"), array("d"), array("d"), array("b")
        accepted = rejoins = 0
        for uplink in uplinks:
            assert uplink.stamp_s is not None
            seen = estimator.take(0, uplink, uplink.stamp_s)
            if isinstance(seen, Refusal):
                continue
            accepted += 1
            rejoins += seen.arrival.restarted
            if seen.gap:
                counted.append(seen.counted)
                lost.append(0)
                intervals_s.append(0)
                # The estimator may have revised its last few counts, on finding another interval.
                for back in range(-min(RECENT_GAPS, len(lost)), 0):
                    intervals_s[back] = max(intervals_s[back], estimator.intervals.interval_s.item(0))
                lost[-RECENT_GAPS:] = array("d", estimator.intervals.recent_lost[: len(lost), 0][::-1].tolist())
            if seen.sampled_at_s is not None and (seen.gap or not times_s):
                times_s.append(seen.sampled_at_s)
        if len(times_s) < 2:
            return None
        readings = {
            str(name): None if math.isnan(one[0]) else float(one[0]) for name, one in estimator.readings().items()
        }
        heard_at_s = np.asarray(times_s) - times_s[0]
        steady_s = readings["interval_s"] or math.inf
        by_time = np.maximum(np.rint(np.diff(heard_at_s) / np.maximum(intervals_s, steady_s)), 1)
        # Where the counter does not say, as after a rejoin, the length of the gap does.
        sent = np.where(counted, np.asarray(lost) + 1, by_time)
        return cls(heard_at_s, np.maximum(sent, by_time), sent, accepted, rejoins, **readings)

    @property
    def duration_s(self) -> float:
        return float(self.heard_at_s[-1])

    @property
    def mean_age_s(self) -> float:
        return mean_age_s(self.heard_at_s, self.duration_s)

    @property
    def longest_gap_s(self) -> float:
        return float(np.diff(self.heard_at_s).max())

    @property
    def asleep_share(self) -> float:
        """Of the time, in which its timer sent nothing."""
        return float(np.average(1 - self.samples_sent / self.samples_due, weights=np.diff(self.heard_at_s)))

    def hears(self, times_s: Floats) -> Bools:
        """Whether samples sent at these times would arrive: each does if the last real one did. The history repeats."""
        gap, into_s, gap_s = self._place(times_s)
        heard: Bools = into_s * self.samples_due[gap] < gap_s
        return heard

    def asleep_for_s(self, times_s: Floats) -> Floats:
        """How much longer the device sleeps at each of these times; 0 if it is awake."""
        gap, into_s, gap_s = self._place(times_s)
        return np.where(into_s * self.samples_due[gap] < gap_s * self.samples_sent[gap], 0, gap_s - into_s)

    def _place(self, times_s: Floats) -> tuple[Ints, Floats, Floats]:
        """The gap that each time falls in, how far into it, and its length."""
        times_s = times_s % self.duration_s
        gap = self.heard_at_s.searchsorted(times_s, side="right") - 1
        return gap, times_s - self.heard_at_s[gap], self.heard_at_s[gap + 1] - self.heard_at_s[gap]


def mean_age_s(heard_at_s: Floats, duration_s: float) -> float:
    """From an age of 0 at time 0."""
    return float((np.diff(heard_at_s, prepend=0, append=duration_s) ** 2).sum() / 2 / duration_s)

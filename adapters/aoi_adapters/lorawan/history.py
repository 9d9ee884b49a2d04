"""What became of one device's samples: the controller's estimator, run over uplinks that were saved."""

import math
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from aoi_controller.arrays import Bools, Floats
from aoi_controller.events import Refusal, Uplink
from aoi_controller.groups.lorawan.device_estimator import DeviceEstimator
from aoi_controller.groups.lorawan.interval_estimator import RECENT_GAPS


@dataclass(frozen=True)
class History:
    """When one device's samples arrived, how many were lost between them, and what that comes to."""

    heard_at_s: Floats  # each sample that arrived, from 0
    samples_due: Floats  # in each gap between them, the one that arrived included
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
        times_s, lost, counted = array("d"), array("d"), array("b")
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
                # The estimator may have revised its last few counts.
                lost[-RECENT_GAPS:] = array("d", estimator.intervals.recent_lost[: len(lost), 0][::-1].tolist())
            if seen.sampled_at_s is not None and (seen.gap or not times_s):
                times_s.append(seen.sampled_at_s)
        if len(times_s) < 2:
            return None
        readings = {name: None if math.isnan(one[0]) else float(one[0]) for name, one in estimator.readings().items()}
        heard_at_s = np.asarray(times_s) - times_s[0]
        # Where the counter does not say, as when the device was switched off, the length of the gap does.
        by_time = np.maximum(np.rint(np.diff(heard_at_s) / (readings["interval_s"] or math.inf)), 1)
        return cls(heard_at_s, np.where(counted, np.asarray(lost) + 1, by_time), accepted, rejoins, **readings)

    @property
    def duration_s(self) -> float:
        return float(self.heard_at_s[-1])

    @property
    def mean_age_s(self) -> float:
        return mean_age_s(self.heard_at_s, self.duration_s)

    def hears(self, times_s: Floats) -> Bools:
        """Whether samples sent at these times would arrive: each does if the last real one did. The history repeats."""
        times_s = times_s % self.duration_s
        gap = self.heard_at_s.searchsorted(times_s, side="right") - 1
        began_s = self.heard_at_s[gap]
        heard: Bools = (times_s - began_s) * self.samples_due[gap] < self.heard_at_s[gap + 1] - began_s
        return heard


def mean_age_s(heard_at_s: Floats, duration_s: float) -> float:
    """From an age of 0 at time 0."""
    return float((np.diff(heard_at_s, prepend=0, append=duration_s) ** 2).sum() / 2 / duration_s)

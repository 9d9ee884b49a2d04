"""What became of one device's frames, worked out from the uplinks that arrived."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from aoi_controller.arrays import Bools, Floats


@dataclass(frozen=True)
class History:
    """When one device's samples arrived, and how many were lost between them."""

    heard_at_s: Floats  # each sample that arrived, from 0
    frames: Floats  # sent in each gap between them, the one that arrived included

    @classmethod
    def of(cls, uplinks: Iterable[tuple[float, int, bool]]) -> Self | None:
        """From each uplink's time, counter and whether it held data, in any order. None if they are too few."""
        times_s: list[float] = []
        steps: list[int] = []  # 0 where the counter restarted
        last, empty = -1, 0
        for time_s, counter, has_data in sorted(uplinks):
            if counter == last or (times_s and time_s == times_s[-1]):
                continue
            if not has_data:
                empty += 1
                continue
            times_s.append(time_s)
            steps.append(max(counter - last - empty, 1) if counter > last else 0)
            last, empty = counter, 0
        gaps_s, frames = np.diff(times_s), np.array(steps[1:], dtype=float)
        if not frames.any():
            return None
        by_time = np.maximum(np.rint(gaps_s / np.median(gaps_s[frames > 0] / frames[frames > 0])), 1)
        return cls(np.array(times_s) - times_s[0], np.where((frames > 0) & (frames < 100 * by_time), frames, by_time))

    @property
    def duration_s(self) -> float:
        return float(self.heard_at_s[-1])

    @property
    def interval_s(self) -> float:
        return float(np.median(np.diff(self.heard_at_s) / self.frames))

    @property
    def loss(self) -> float:
        return float(1 - len(self.frames) / self.frames.sum())

    @property
    def mean_age_s(self) -> float:
        return mean_age_s(self.heard_at_s, self.duration_s)

    def hears(self, times_s: Floats) -> Bools:
        """A frame shares the fate of the last one that the device really sent. The history repeats."""
        times_s = times_s % self.duration_s
        gap = self.heard_at_s.searchsorted(times_s, side="right") - 1
        began_s = self.heard_at_s[gap]
        heard: Bools = (times_s - began_s) * self.frames[gap] < self.heard_at_s[gap + 1] - began_s
        return heard


def mean_age_s(heard_at_s: Floats, duration_s: float) -> float:
    """From an age of 0 at time 0."""
    return float((np.diff(heard_at_s, prepend=0, append=duration_s) ** 2).sum() / 2 / duration_s)

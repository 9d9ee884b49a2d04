"""All that a device's uplinks say of it: which are new, when each sample was taken, the interval and the loss.

The daemon feeds it uplinks as they arrive. `aoictl init` and `aoisim compare` feed it those of a file.
"""

from typing import Annotated, NamedTuple

import numpy as np

from aoi_controller.arrays import Floats
from aoi_controller.columns import Column, Columns, columns_of
from aoi_controller.events import Refusal, Uplink
from aoi_controller.groups.lorawan.frame_tracker import Arrival, FrameTracker
from aoi_controller.groups.lorawan.interval_estimator import Gap, IntervalEstimator
from aoi_controller.groups.lorawan.rate_monitor import RateMonitor
from aoi_controller.readings import Reading, Readings

# Values of `_frames_since_sample` that are not counts.
_NO_SAMPLE = -1000.0  # to measure the next gap from
_UNCOUNTED = -1.0  # the counter has not run on since the last sample
_ON_TIME_WITHIN = 0.05  # of an interval: devices' timers are this loose
_DELAYED_BEYOND = 0.25  # of an interval, which is clearly more than that


class Observation(NamedTuple):
    """What one accepted uplink showed."""

    arrival: Arrival
    sampled_at_s: float | None = None  # None: it holds no data, or none newer than we have
    gap: Gap | None = None  # since the last sample, if we have listened all the while
    counted: bool = False  # whether the counter ran on through that gap


class DeviceEstimator:
    """Joins what the frame counter says to what the times of the samples say."""

    _sampled_at_s: Annotated[Floats, Column("sampled_at_s", "s")]
    _frames_since_sample: Annotated[Floats, Column("frames_since_sample", "count")]  # that were lost

    def __init__(self, devices: int) -> None:
        self.frames, self.intervals, self.rates = (
            FrameTracker(devices),
            IntervalEstimator(devices),
            RateMonitor(devices),
        )
        self._sampled_at_s = np.zeros(devices)
        self._frames_since_sample = np.full(devices, _NO_SAMPLE)

    def columns(self) -> Columns:
        return columns_of(self, self.frames, self.intervals, self.rates)

    def readings(self) -> Readings:
        """NaN where unknown."""
        interval_s, sample_loss = self.intervals.steady_interval_s(), self.intervals.sample_loss()
        return {
            Reading.INTERVAL_S: interval_s.round(3),
            Reading.SAMPLE_LOSS: sample_loss.round(4),
        } | self.rates.readings()

    def forget_gap(self, device: int) -> None:
        """We have not listened all the time since its last sample, so that gap says nothing about the device."""
        self._frames_since_sample[device] = _NO_SAMPLE

    def take(self, device: int, uplink: Uplink, now_s: float) -> Observation | Refusal:
        since_s = now_s - self.frames.heard_at_s.item(device)
        stamped_since_s = (uplink.stamp_s or 0) - self.frames.stamp_s.item(device)
        arrival = self.frames.take(device, uplink, now_s)
        if isinstance(arrival, Refusal):
            return arrival
        if not arrival.newest:
            if uplink.has_data and arrival.lost:
                self.intervals.note_straggler(device)
            return Observation(arrival)
        self._count_frames(device, arrival)
        if uplink.spreading_factor and uplink.snr_db is not None:
            self.rates.take(device, uplink.spreading_factor, uplink.snr_db)
        if not uplink.has_data:
            self.intervals.note_empty_frame(device)
            return Observation(arrival)
        sampled_at_s = now_s - self._delay_s(device, now_s, since_s, stamped_since_s)
        gap_s, lost = sampled_at_s - self._sampled_at_s.item(device), self._frames_since_sample.item(device)
        self._sampled_at_s[device], self._frames_since_sample[device] = sampled_at_s, 0
        if lost == _NO_SAMPLE or gap_s <= 0:
            return Observation(arrival, sampled_at_s)
        counted = lost != _UNCOUNTED
        gap = self.intervals.take(device, gap_s, int(lost) + 1 if counted else 0)
        return Observation(arrival, sampled_at_s, gap, counted)

    def _count_frames(self, device: int, arrival: Arrival) -> None:
        if self._frames_since_sample[device] < 0:
            return
        if arrival.restarted or arrival.stuck:
            self._frames_since_sample[device] = _UNCOUNTED
        else:
            self._frames_since_sample[device] += arrival.lost

    def _delay_s(self, device: int, now_s: float, since_s: float, stamped_since_s: float) -> float:
        """For how long an event was held up on its way to us. The spans are from the frame before it.

        A stamp that lags may just be a clock that has been set back. We believe it only if it is in step with
        the device's own timer, and the arrival is not.
        """
        interval_s = self.intervals.interval_s.item(device)
        due_s = (self._frames_since_sample.item(device) + 1) * interval_s
        if due_s <= 0 or abs(stamped_since_s - due_s) > _ON_TIME_WITHIN * due_s:
            return 0.0
        if abs(since_s - stamped_since_s) < _DELAYED_BEYOND * interval_s:
            return 0.0
        return max(now_s - self._sampled_at_s.item(device) - stamped_since_s, 0.0)

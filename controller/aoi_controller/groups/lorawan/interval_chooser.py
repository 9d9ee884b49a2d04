"""Chooses the interval at which a LoRaWAN device should send: the longest that keeps its limit and its deadline.

With gaps of g intervals between the samples that arrive, the mean age is interval / 2 * E[g²] / E[g]. The last
factor is the device's stretch: 1 with no loss, and more for bursts than for the same loss spread out.

    interval = 2 * limit / stretch * (a factor that falls as the debt rises)

The debt is the adaptive policy's virtual queue: age above the limit, summed, and allowed to run into credit.
Its unit here is a squared limit.

A deadline is passed when every sample within it is lost. Loss at random of p has a stretch of (1 + p) / (1 - p), and
with n tries in each deadline, it leaves the data too old for a share pⁿ of the time.

    interval <= deadline / tries,   tries = log(the share allowed) / log(p) * (a factor that rises with lateness)

Real bursts last longer than chance would have it. The lateness, which is the share of the recent time that the device
was in fact past its deadline, makes up for that.
"""

import math
from typing import Annotated

import numpy as np

from aoi_controller.arrays import Floats
from aoi_controller.columns import Column, Resets
from aoi_controller.groups.lorawan.interval_estimator import Gap
from aoi_controller.plan import Plan, Steering

# A deadline counts as kept if it is passed for at most this share of the time. It is more than other sensors are
# allowed, because a device cannot tell that a frame was lost, and so pays for every try in every deadline.
MAX_DEVICE_STALE_SHARE = 0.01

# The rest were set by hand, on simulated devices and with two real devices' losses in view.

# The stretch.
_MEMORY_INTERVALS = 200  # a longer memory is steadier, and slower to follow a link that changes
_PRIOR_INTERVALS = 10
_PRIOR_STRETCH = 1.2  # some loss is assumed until the device has shown that it has none
_MAX_BURST_INTERVALS = 8  # a longer gap says little about the next, so the rest of it is left to the debt

# The limit. The first four trade uplinks against the chance of missing it.
_TARGET_SHARE = 0.99  # of the limit
_MAX_INTERVAL_LIMITS = 1.94  # less than 2, to leave room for outages, which add no debt
_RESERVE_PER_STRETCH = 25.0  # the credit to keep for the next burst of loss
_MAX_RESERVE = 50.0
_REPAY_LIMITS = 250.0  # about how long a debt takes to clear; sooner takes more commands
_MIN_FACTOR = 0.55  # this and the next are how far the debt may move the interval
_MAX_FACTOR = 1.3
_MAX_CREDIT = 300.0  # this and the next let the distant past be forgotten
_MAX_DEBT = 500.0

# The deadline.
_USABLE_SHARE = 0.97  # of the deadline, since a timer runs a little long
_TARGET_STALE_SHARE = 0.005  # below what is allowed, since the start of an outage is stale too, and is never repaid
_LATENESS_DEADLINES = 200  # that the lateness looks back over
_DOUBLING_LATENESS = 0.01  # at which the tries are doubled
_MAX_TRIES = 12  # more would drain the battery of a device that is out of reach
_KEEP_TRIES_WITHIN = 1.25  # the need must fall by this factor before tries are given up, or commands would alternate


class IntervalChooser:
    """Learns each device's loss, and works out the interval that it calls for."""

    airtime_s: Annotated[Floats, Column("uplink_airtime_s", "s")]  # of its last uplink
    _gap_sum: Annotated[Floats, Column("gap_frames", "count")]  # of recent gaps, in intervals
    _squared_gap_sum: Annotated[Floats, Column("gap_squared_frames", "count")]
    _debt: Annotated[Floats, Column("interval_debt", "1", Resets.WITH_LIMIT)]  # in squared limits
    _lateness: Annotated[Floats, Column("lateness", "1", Resets.WITH_LIMIT)]

    def __init__(self, plan: Plan) -> None:
        slot_s, devices = plan.timing.duration_s, len(plan.sensors)
        self.limit_s = plan.limit_slots * slot_s
        self._deadline_s = [(sensor.max_age_slots or 0) * slot_s for sensor in plan.sensors]  # 0: none is given
        self._gap_sum = np.full(devices, float(_PRIOR_INTERVALS))
        self._squared_gap_sum = self._gap_sum * _PRIOR_STRETCH
        self.airtime_s, self._debt, self._lateness = np.zeros((3, devices))

    def stretch(self, devices: int | slice) -> Floats:
        return self._squared_gap_sum[devices] / self._gap_sum[devices]

    def learn_loss(self, device: int, gap: Gap) -> None:
        """Only a gap between the timer's samples shows loss."""
        if burst := min(gap.samples_due, _MAX_BURST_INTERVALS):
            kept = math.exp(-burst / _MEMORY_INTERVALS)
            self._gap_sum[device] = kept * self._gap_sum[device] + burst
            self._squared_gap_sum[device] = kept * self._squared_gap_sum[device] + burst**2

    def add_debt(self, device: int, gap_s: float) -> None:
        limits = gap_s / self.limit_s[device]
        debt = self._debt[device] + limits * (limits / 2 - _TARGET_SHARE)
        self._debt[device] = min(max(debt, -_MAX_CREDIT), _MAX_DEBT)

    def add_lateness(self, device: int, gap_s: float, interval_s: float) -> None:
        """An interval that is itself past the deadline says nothing about loss."""
        if interval_s <= (deadline_s := self._deadline_s[device]):
            weight = -math.expm1(-gap_s / deadline_s / _LATENESS_DEADLINES)
            self._lateness[device] += weight * (max(1 - deadline_s / gap_s, 0) - self._lateness[device])

    def wanted_s(self, device: int, steering: Steering, asked_s: float) -> int:
        stretch = self.stretch(device).item()
        reserve = min(_RESERVE_PER_STRETCH * (stretch - 1), _MAX_RESERVE)
        factor = min(max(math.exp(-(self._debt[device] + reserve) / _REPAY_LIMITS), _MIN_FACTOR), _MAX_FACTOR)
        for_limit_s = self.limit_s[device] * min(2 / stretch * factor, _MAX_INTERVAL_LIMITS)
        return self._in_range_s(device, steering, min(for_limit_s, self.for_deadline_s(device, asked_s)))

    def for_deadline_s(self, device: int, asked_s: float) -> float:
        """The longest interval that leaves room for enough tries. Infinite if it has no deadline."""
        if not (usable_s := _USABLE_SHARE * self._deadline_s[device]):
            return math.inf
        needed = self._tries(device, _TARGET_STALE_SHARE) * (1 + self._lateness.item(device) / _DOUBLING_LATENESS)
        has = round(usable_s / asked_s) if asked_s else 1
        tries = max(math.ceil(needed), min(has, math.ceil(needed * _KEEP_TRIES_WITHIN)), 1)
        return usable_s / min(tries, _MAX_TRIES)

    def longest_s(self, device: int, steering: Steering) -> int:
        """That it would be asked for with no loss at all."""
        for_deadline_s = _USABLE_SHARE * self._deadline_s[device] or math.inf
        return self._in_range_s(device, steering, min(_MAX_INTERVAL_LIMITS * self.limit_s[device], for_deadline_s))

    def least_s(self, device: int, steering: Steering) -> float:
        return max(steering.least_s, self.airtime_s.item(device) / steering.duty_cycle)

    def is_out_of_reach(self, device: int, steering: Steering, interval_s: float) -> bool:
        """Whether no interval that it has, or may be asked for, keeps both its limit and its deadline."""
        least_s, deadline_s = self.least_s(device, steering), self._deadline_s[device]
        if min(least_s, interval_s) / 2 * self.stretch(device) > self.limit_s[device]:
            return True
        if not deadline_s:
            return False
        shortest_s = min(max(least_s, _USABLE_SHARE * deadline_s / _MAX_TRIES), interval_s)
        most_tries = deadline_s // shortest_s
        is_late = self._lateness.item(device) > MAX_DEVICE_STALE_SHARE and deadline_s // interval_s >= most_tries
        return is_late or most_tries < max(self._tries(device, MAX_DEVICE_STALE_SHARE), 1)

    def _tries(self, device: int, stale_share: float) -> float:
        """That leave the data too old for that share of the time, if its stretch came from loss at random."""
        stretch = self.stretch(device).item()
        return math.log(stale_share) / math.log((stretch - 1) / (stretch + 1)) if stretch > 1 else 1.0

    def _in_range_s(self, device: int, steering: Steering, interval_s: float) -> int:
        least = math.ceil(self.least_s(device, steering) / steering.step_s)
        steps = min(max(int(interval_s / steering.step_s), least), int(steering.most_s / steering.step_s))
        return steps * steering.step_s

"""Chooses the interval at which a LoRaWAN device sends: the longest that keeps its limit, asked for rarely.

With gaps of g frames between the uplinks that arrive, the mean age is interval / 2 * E[g²] / E[g]. The last
factor is the device's stretch: 1 with no loss, and more for bursts than for the same loss spread out.

    interval = 2 * limit / stretch * (a factor that falls as the debt rises)

The debt is the adaptive policy's virtual queue: age above the limit, summed, and allowed to run into credit.
Its unit here is a squared limit. Times are in seconds, on a clock that stands still while the cell does not run.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from aoi_controller.accounting.health_monitor import Health
from aoi_controller.arrays import Floats
from aoi_controller.columns import Column, Resets
from aoi_controller.plan import Steering

MOST_DOWNLINKS_PER_DAY = 10  # whatever the budget
SEND_WITHIN_S = 20.0  # a request that cannot go out so soon must be dropped
_DAY_S = 86400.0
_BUDGET_WINDOW_S = _DAY_S + 2 * SEND_WITHIN_S

_MEMORY_FRAMES = 200  # of the stretch
_PRIOR_FRAMES, _PRIOR_STRETCH = 10, 1.2
_LONGEST_BURST_FRAMES = 8  # a longer gap says little about the next, so the rest of it is left to the debt
_OUTAGE_LIMITS = 32  # a longer gap is an outage: no interval would have helped, and none could pay for it

_AIM = 0.99  # of the limit
_LONGEST_LIMITS = 1.94  # of an interval: a little is always put by, since outages are not paid for afterwards
_RESERVE_PER_STRETCH, _MOST_RESERVE = 25.0, 50.0  # the credit to keep against the next burst
_REPAY_LIMITS = 250.0  # about how long a debt takes to pay
_LEAST_FACTOR, _MOST_FACTOR = 0.55, 1.3
_MOST_CREDIT, _MOST_DEBT = 300.0, 500.0

_CLOSE = 0.05  # intervals that differ by less are the same: devices' timers are this loose
_DOWNLINK_WORTH_UPLINKS = 3  # a change must be this far from close, summed over the uplinks since the last
_FIRST_ASK_UPLINKS = 10
_TIMED_GAPS = 3  # their median is the interval, so one uplink out of turn does not move it
_VERDICT_UPLINKS = _TIMED_GAPS + 1  # the first only carries the command down
_VALID_INTERVALS, _LEAST_VALID_S = 6, 30.0  # how long a command may wait at the server
_DEAF_AFTER_COMMANDS, _DEAF_AFTER_UPLINKS = 2, 20
_BACKOFF_AFTER_COMMANDS, _LONGEST_BACKOFF_DOUBLINGS = 5, 2  # a day, then two, then four for good


class IntervalController:
    """Measures each device's interval and loss, and decides when to ask it for another interval."""

    interval_s: Annotated[Floats, Column("interval_s", "s")]  # as measured; 0 until it has been
    asked_s: Annotated[Floats, Column("asked_interval_s", "s")]  # 0 until the first command
    airtime_s: Annotated[Floats, Column("uplink_airtime_s", "s")]  # of its last uplink
    _before_s: Annotated[Floats, Column("interval_before_s", "s")]  # the last command
    _timed_s: Annotated[Floats, Column("timed_intervals_s", "s")]  # (gaps, devices), the newest first
    _frames: Annotated[Floats, Column("gap_frames", "count")]
    _squared_frames: Annotated[Floats, Column("gap_squared_frames", "count")]
    _debt: Annotated[Floats, Column("interval_debt", "1", Resets.WITH_LIMIT)]  # in squared limits
    _uplinks: Annotated[Floats, Column("uplinks_since_command", "count")]
    _ignored: Annotated[Floats, Column("commands_ignored", "count")]
    _downlink_at_s: Annotated[Floats, Column("downlink_at_s", "s")]  # (downlinks, devices), the newest first
    _quiet_until_s: Annotated[Floats, Column("quiet_until_s", "s")]

    def __init__(self, limit_s: Sequence[float], steering: Sequence[Steering | None]) -> None:
        self._limit_s, self._steering = limit_s, steering
        devices = len(limit_s)
        self.interval_s = np.zeros(devices)
        self.asked_s = np.zeros(devices)
        self.airtime_s = np.zeros(devices)
        self._timed_s = np.zeros((_TIMED_GAPS, devices))
        self._downlink_at_s = np.full((MOST_DOWNLINKS_PER_DAY, devices), -_BUDGET_WINDOW_S)
        self._frames = np.full(devices, float(_PRIOR_FRAMES))
        self._squared_frames = self._frames * _PRIOR_STRETCH
        self._debt, self._uplinks, self._before_s, self._ignored, self._quiet_until_s = np.zeros((5, devices))

    def stretch(self, device: int) -> float:
        return float(self._squared_frames[device] / self._frames[device])

    def usual_gap_s(self, device: int) -> float:
        """Between the uplinks that arrive. It may have taken up a longer interval that we have yet to see."""
        interval_s = max(self.interval_s.item(device), self.asked_s.item(device) * (not self._ignored[device]))
        return interval_s * self.stretch(device) or 2 * self._limit_s[device]

    def learn(self, device: int, gap_s: float, frames: int) -> None:
        """Two samples in a row arrived `gap_s` apart, and the device sent `frames - 1` between them."""
        gap = gap_s / self._limit_s[device]
        timed_s = self._timed_s[:, device]
        timed_s[:] = gap_s / frames, *timed_s[:-1]
        self.interval_s[device] = sorted(timed_s)[_TIMED_GAPS // 2] or timed_s[0]
        if gap > _OUTAGE_LIMITS:
            return
        burst = min(frames, _LONGEST_BURST_FRAMES)
        kept = math.exp(-burst / _MEMORY_FRAMES)
        self._frames[device] = kept * self._frames[device] + burst
        self._squared_frames[device] = kept * self._squared_frames[device] + burst**2
        if self._steering[device] and self.asked_s[device] and self.health(device) is Health.OK:
            debt = self._debt[device] + gap * (gap / 2 - _AIM)
            self._debt[device] = min(max(debt, -_MOST_CREDIT), _MOST_DEBT)

    def rejoined(self, device: int) -> None:
        """It may have been reset or mended, so it is worth asking soon."""
        self._ignored[device] = min(self._ignored[device], _DEAF_AFTER_COMMANDS)

    def spend_budgets(self, now_s: Floats) -> None:
        self._downlink_at_s[:] = now_s

    def ask(self, device: int, now_s: float) -> int | None:
        """Call on each uplink. Returns the interval to ask for now, if any, and charges it to the budget."""
        steering = self._steering[device]
        if steering is None:
            return None
        self._uplinks[device] += 1
        uplinks, downlink_at_s = self._uplinks[device], self._downlink_at_s[:, device]
        wanted_s = self._wanted_s(device, steering)
        if not self.asked_s[device]:
            due = uplinks >= _FIRST_ASK_UPLINKS
        elif uplinks < _VERDICT_UPLINKS:
            downlink_at_s[0] = now_s  # it goes on the air after an uplink, which may come a week after we sent it
            return None
        else:
            self._judge(device, wanted_s)
            due = self._is_due(device, steering, wanted_s, now_s)
        budget = min(steering.downlinks_per_day, MOST_DOWNLINKS_PER_DAY)
        if not due or now_s < self._quiet_until_s[device] or now_s - downlink_at_s[budget - 1] < _BUDGET_WINDOW_S:
            return None
        downlink_at_s[:] = now_s, *downlink_at_s[:-1]
        self.asked_s[device], self._before_s[device], self._uplinks[device] = wanted_s, self.interval_s[device], 0
        self._quiet_until_s[device] = now_s + self.valid_s(device)  # so that no two are ever queued
        return wanted_s

    def valid_s(self, device: int) -> float:
        """For how long the last command may wait at the server."""
        interval_s = float(self._before_s[device]) or 2 * self._limit_s[device]
        return max(_VALID_INTERVALS * interval_s, _LEAST_VALID_S)

    def health(self, device: int) -> Health:
        if (steering := self._steering[device]) is None:
            return Health.OK
        least_s = min(self._least_s(device, steering), self.interval_s[device])
        if least_s / 2 * self.stretch(device) > self._limit_s[device] and self.asked_s[device]:
            return Health.UNREACHABLE
        return Health.UNRESPONSIVE if self._is_deaf(device) else Health.OK

    def _judge(self, device: int, wanted_s: int) -> None:
        """Whether it keeps to the last command, going by its uplinks alone."""
        interval_s = self.interval_s[device]
        miss = _apart(interval_s, self.asked_s[device])
        moved = miss < _apart(interval_s, self._before_s[device]) < math.inf
        if moved or min(miss, _apart(interval_s, wanted_s)) < _CLOSE:
            self._ignored[device] = 0
        elif self._uplinks[device] == _VERDICT_UPLINKS or not self._ignored[device]:  # or it has forgotten since
            self._ignored[device] += 1

    def _is_due(self, device: int, steering: Steering, wanted_s: int, now_s: float) -> bool:
        if ignored := self._ignored[device]:
            beyond = min(ignored - _BACKOFF_AFTER_COMMANDS, _LONGEST_BACKOFF_DOUBLINGS)
            return bool(beyond < 0 or now_s - self._downlink_at_s[0, device] > _DAY_S * 2**beyond)
        # While it follows, go by what it was asked, or the error of its timer would call for a change.
        asked_s, interval_s = self.asked_s[device], self.interval_s[device]
        current_s = asked_s if _apart(interval_s, asked_s) < _CLOSE else interval_s
        if current_s < min(self._least_s(device, steering), wanted_s):
            return True
        return bool((_apart(current_s, wanted_s) - _CLOSE) * self._uplinks[device] > _DOWNLINK_WORTH_UPLINKS)

    def _wanted_s(self, device: int, steering: Steering) -> int:
        stretch = self.stretch(device)
        reserve = min(_RESERVE_PER_STRETCH * (stretch - 1), _MOST_RESERVE)
        factor = min(max(math.exp(-(self._debt[device] + reserve) / _REPAY_LIMITS), _LEAST_FACTOR), _MOST_FACTOR)
        interval_s = self._limit_s[device] * min(2 / stretch * factor, _LONGEST_LIMITS)
        least = math.ceil(self._least_s(device, steering) / steering.step_s)
        steps = min(max(int(interval_s / steering.step_s), least), int(steering.most_s / steering.step_s))
        return steps * steering.step_s

    def _least_s(self, device: int, steering: Steering) -> float:
        return max(steering.least_s, self.airtime_s.item(device) / steering.duty_cycle)

    def _is_deaf(self, device: int) -> bool:
        ignored = self._ignored[device]
        return bool(ignored >= _DEAF_AFTER_COMMANDS or (ignored and self._uplinks[device] >= _DEAF_AFTER_UPLINKS))


def _apart(one: float, other: float) -> float:
    """As a share, near enough: the log of their ratio. 0 stands for unknown."""
    return abs(math.log(one / other)) if one and other else math.inf

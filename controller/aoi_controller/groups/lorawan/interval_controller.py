"""Asks each LoRaWAN device for the interval that it should have, rarely and within a budget, and judges if it obeys.

Times are in seconds, on a clock that stands still while the cell does not run.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from aoi_controller.accounting.health_monitor import Health
from aoi_controller.arrays import Floats
from aoi_controller.columns import Column, Columns, columns_of
from aoi_controller.events import IntervalChange
from aoi_controller.groups.lorawan.first_intervals import CHANGED_BEYOND, VERDICT_UPLINKS, FirstIntervals, log_ratio
from aoi_controller.groups.lorawan.interval_chooser import IntervalChooser
from aoi_controller.groups.lorawan.interval_estimator import Gap, IntervalEstimator
from aoi_controller.plan import Plan, Steering

MAX_DOWNLINKS_PER_DAY = 10  # whatever the budget: it is what the public network allows
SEND_WITHIN_S = 20.0  # a request that cannot go out so soon must be dropped
_DAY_S = 86400.0
_BUDGET_WINDOW_S = _DAY_S + 2 * SEND_WITHIN_S

# The rest were set by hand, on simulated devices. Uplinks are counted here only if they confirm the device's interval.
_SAME_WITHIN = 0.05  # intervals that differ by less are the same: devices' timers are this loose
_DOWNLINK_WORTH_UPLINKS = 3  # a change must be this far beyond that, summed over the uplinks since the last
_FIRST_ASK_UPLINKS = 8  # a timer's tenth uplink, since its third is the first to confirm anything
_ON_AIR_WITHIN_UPLINKS = 2  # a command goes down after the next uplink, or the one after
_VALID_INTERVALS = 6  # how long a command may wait at the server
_MIN_VALID_S = 30.0
_UNRESPONSIVE_AFTER_COMMANDS = 2  # fewer would flag a single lost downlink
_UNRESPONSIVE_AFTER_UPLINKS = 20
_BACKOFF_AFTER_COMMANDS = 5
_MAX_BACKOFF_DOUBLINGS = 2  # a day, then two, then four each time


class Outlook(NamedTuple):
    """What is in store for a device, as far as is known now."""

    is_steered: bool  # it may be at an interval of our choosing
    first_s: float  # NaN: unknown
    next_s: int | None  # what it would be asked for now, if that can be told
    longest_s: int  # that it can be steered to; 0 if it may not be steered


class IntervalController:
    """Decides when to ask a device for another interval, and judges whether it obeys."""

    asked_s: Annotated[Floats, Column("asked_interval_s", "s")]  # 0: no command stands
    _before_s: Annotated[Floats, Column("interval_before_s", "s")]  # the last command
    _uplinks: Annotated[Floats, Column("uplinks_since_command", "count")]
    _ignored: Annotated[Floats, Column("commands_ignored", "count")]
    _downlink_at_s: Annotated[Floats, Column("downlink_at_s", "s")]  # (downlinks, devices), the newest first
    _quiet_until_s: Annotated[Floats, Column("quiet_until_s", "s")]

    def __init__(self, plan: Plan, measured: IntervalEstimator) -> None:
        self.chooser, self._measured = IntervalChooser(plan), measured
        self._steering = [sensor.steering for sensor in plan.sensors]
        self.first = FirstIntervals(np.array([one and one.first_s for one in self._steering], dtype=float))
        devices = len(plan.sensors)
        self._downlink_at_s = np.full((MAX_DOWNLINKS_PER_DAY, devices), -_BUDGET_WINDOW_S)
        self.asked_s, self._uplinks, self._before_s, self._ignored, self._quiet_until_s = np.zeros((5, devices))

    def columns(self) -> Columns:
        return columns_of(self, self.chooser, self.first)

    def loaded(self, downlinks: Floats) -> None:
        self.first.infer(downlinks, self._ignored, self._before_s)

    def first_interval_s(self) -> Floats:
        return self.first.reading_s(self._measured.steady_interval_s())

    def outlooks(self) -> list[Outlook]:
        outlooks = []
        for device, (steering, first_s) in enumerate(zip(self._steering, self.first_interval_s(), strict=True)):
            next_s, longest_s = None, 0
            if steering and steering.restores:
                next_s = self._first_in_range_s(device, steering)
            elif steering:
                if self._measured.is_steady(device):
                    next_s = self.chooser.wanted_s(device, steering, self.asked_s.item(device))
                longest_s = self.chooser.longest_s(device, steering)
            outlooks.append(Outlook(self.first.is_steered(device), float(first_s), next_s, longest_s))
        return outlooks

    def usual_gap_s(self, devices: int | slice) -> Floats:
        """Between the samples that arrive. A device may have taken up a longer interval that we have yet to see."""
        asked_s = np.where(self._ignored[devices], 0, self.asked_s[devices])
        by_timer_s = np.maximum(self._measured.interval_s[devices], asked_s) * self.chooser.stretch(devices)
        with_no_timer_s = np.maximum(self._measured.typical_gap_s(devices), 2 * self.chooser.limit_s[devices])
        return np.where(self._measured.is_steady(devices), by_timer_s, with_no_timer_s)

    def learn(self, device: int, gap: Gap) -> None:
        """From a gap that was no outage. Its age is held against the interval only while that is ours to choose."""
        self.chooser.learn_loss(device, gap)
        steering, interval_s = self._steering[device], self._measured.interval_s.item(device)
        if steering is None or steering.restores or not self.asked_s[device]:
            return
        if self.health(device) is Health.OK:
            self.chooser.add_debt(device, gap.seconds)
        if not self._ignored[device] and interval_s:
            self.chooser.add_lateness(device, gap.seconds, interval_s)

    def rejoined(self, device: int) -> None:
        """It may have been reset or repaired, so it is worth asking soon."""
        self._ignored[device] = min(self._ignored[device], _UNRESPONSIVE_AFTER_COMMANDS)
        self.first.expect_change(device)

    def review(self, device: int, gap: Gap) -> IntervalChange | None:
        """Call on each sample that confirms its interval, before `ask`. Says if the owner's is in force again."""
        if not self._measured.is_steady(device):
            return None
        steering, interval_s = self._steering[device], self._measured.interval_s.item(device)
        if self.first.was_set_by_hand(device, interval_s, self.asked_s.item(device), gap.is_certain):
            self.asked_s[device] = self._uplinks[device] = 0
            change = IntervalChange.SET_BY_HAND
        elif steering and steering.restores and self._is_restored(device, steering):
            change = IntervalChange.RESTORED
        else:
            return None
        self._ignored[device] = 0
        self.first.release(device)
        return change

    def withdraw(self, device: int) -> None:
        """The last command never left us, so the device is not judged by it. It is due again when the budget allows."""
        self.asked_s[device], self._uplinks[device] = 0, _FIRST_ASK_UPLINKS

    def spend_budgets(self, now_s: Floats) -> None:
        self._downlink_at_s[:] = now_s

    def ask(self, device: int, now_s: float, confirms_interval: bool) -> int | None:
        """Call on each sample. Returns the interval to ask for now, if any, and charges it to the budget."""
        steering = self._steering[device]
        if steering is None:
            return None
        downlink_at_s = self._downlink_at_s[:, device]
        if self.asked_s[device] and self._uplinks[device] < _ON_AIR_WITHIN_UPLINKS:
            downlink_at_s[0] = now_s  # the uplink that carries it may come a week after we sent it
        steady = self._measured.is_steady(device)
        if not steady and not self.asked_s[device]:
            self._uplinks[device] = 0
        counts = bool(steady and confirms_interval)
        self._uplinks[device] += counts
        wanted_s = (self._due_restoring if steering.restores else self._due_steering)(device, steering, now_s, counts)
        if wanted_s is None:
            return None
        budget = min(steering.downlinks_per_day, MAX_DOWNLINKS_PER_DAY)
        if now_s < self._quiet_until_s[device] or now_s - downlink_at_s[budget - 1] < _BUDGET_WINDOW_S:
            return None
        downlink_at_s[:] = now_s, *downlink_at_s[:-1]
        self.asked_s[device], self._before_s[device] = wanted_s, self._measured.interval_s[device]
        self.first.commanded(device)
        self._uplinks[device] = 0
        self._quiet_until_s[device] = now_s + self.valid_s(device)  # so that no two are ever queued
        return wanted_s

    def valid_s(self, device: int) -> float:
        """For how long the last command may wait at the server."""
        return max(_VALID_INTERVALS * self._before_s.item(device), _MIN_VALID_S)

    def health(self, device: int) -> Health:
        steering = self._steering[device]
        if steering is None or not self._measured.is_steady(device):
            return Health.OK
        if steering.restores:
            is_owed = self.first.to_restore_s(device) is not None
            return Health.UNRESPONSIVE if is_owed and self._is_unresponsive(device) else Health.OK
        if self.asked_s[device] and self.chooser.is_out_of_reach(
            device, steering, self._measured.interval_s.item(device)
        ):
            return Health.UNREACHABLE
        return Health.UNRESPONSIVE if self._is_unresponsive(device) else Health.OK

    def _due_steering(self, device: int, steering: Steering, now_s: float, counts: bool) -> int | None:
        """The interval that keeps its limit, if a command is due. `counts`: this uplink confirms its interval."""
        if not counts or self._uplinks[device] < (VERDICT_UPLINKS if self.asked_s[device] else _FIRST_ASK_UPLINKS):
            return None
        wanted_s = self.chooser.wanted_s(device, steering, self.asked_s.item(device))
        if not self.asked_s[device]:
            return wanted_s
        self._judge(device, wanted_s)
        return wanted_s if self._is_due(device, steering, wanted_s, now_s) else None

    def _due_restoring(self, device: int, steering: Steering, now_s: float, counts: bool) -> int | None:
        """Its first interval, if a command is due. `review` has found that the device is not back at it."""
        first_s = self._first_in_range_s(device, steering)
        if first_s is None or first_s != self.asked_s[device]:
            return first_s
        if not counts or self._uplinks[device] < VERDICT_UPLINKS:
            return None
        self._ignored[device] += self._uplinks[device] == VERDICT_UPLINKS or not self._ignored[device]
        return first_s if self._has_backed_off(device, now_s) else None

    def _first_in_range_s(self, device: int, steering: Steering) -> int | None:
        """The duty cycle does not bound it, since it is not an interval of our choosing."""
        first_s = self.first.to_restore_s(device)
        if first_s is None:
            return None
        steps = max(round(first_s / steering.step_s), math.ceil(steering.least_s / steering.step_s))
        return min(steps, int(steering.most_s / steering.step_s)) * steering.step_s

    def _is_restored(self, device: int, steering: Steering) -> bool:
        """Until it has been asked for its first interval, an earlier command may still be on its way."""
        first_s = self._first_in_range_s(device, steering)
        if first_s != self.asked_s[device] or self._uplinks[device] + 1 < VERDICT_UPLINKS:
            return False
        return log_ratio(self._measured.interval_s[device], self.asked_s[device]) < _SAME_WITHIN

    def _judge(self, device: int, wanted_s: int) -> None:
        """Whether it keeps to the last command, going by its uplinks alone."""
        interval_s = self._measured.interval_s[device]
        miss = log_ratio(interval_s, self.asked_s[device])
        moved = miss < log_ratio(interval_s, self._before_s[device]) < math.inf
        if moved or min(miss, log_ratio(interval_s, wanted_s)) < _SAME_WITHIN:
            self._ignored[device] = 0
        elif self._uplinks[device] == VERDICT_UPLINKS or (miss > CHANGED_BEYOND and not self._ignored[device]):
            self._ignored[device] += 1

    def _is_due(self, device: int, steering: Steering, wanted_s: int, now_s: float) -> bool:
        if self._ignored[device]:
            return self._has_backed_off(device, now_s)
        # While it follows, go by what it was asked, or the error of its timer would call for a change.
        asked_s, interval_s = self.asked_s[device], self._measured.interval_s[device]
        current_s = asked_s if log_ratio(interval_s, asked_s) < CHANGED_BEYOND else interval_s
        if current_s < min(self.chooser.least_s(device, steering), wanted_s):
            return True
        if current_s > max(self.chooser.for_deadline_s(device, asked_s), wanted_s):  # a deadline cannot be made up for
            return True
        return bool((log_ratio(current_s, wanted_s) - _SAME_WITHIN) * self._uplinks[device] > _DOWNLINK_WORTH_UPLINKS)

    def _has_backed_off(self, device: int, now_s: float) -> bool:
        beyond = min(self._ignored[device] - _BACKOFF_AFTER_COMMANDS, _MAX_BACKOFF_DOUBLINGS)
        return bool(beyond < 0 or now_s - self._downlink_at_s[0, device] > _DAY_S * 2**beyond)

    def _is_unresponsive(self, device: int) -> bool:
        ignored = self._ignored[device]
        for_long = ignored and self._uplinks[device] >= _UNRESPONSIVE_AFTER_UPLINKS
        return bool(ignored >= _UNRESPONSIVE_AFTER_COMMANDS or for_long)

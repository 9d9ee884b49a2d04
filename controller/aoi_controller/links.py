"""What became of each sensor's grants, and what follows: its margin, its health, whether to grant again."""

from enum import IntEnum

import numpy as np

from aoi_controller.arrays import Bools, Columns, Floats, Ints
from aoi_controller.plan import Plan

_FIRST_STEP_DB, _LAST_STEP_DB = 6.0, 0.5  # of the margin: coarse while there are few losses to go by
_DEAF_AFTER_LOSSES = 20  # in a row
_LONGEST_BACKOFF_SLOTS = 50


class Health(IntEnum):
    OK = 0
    SILENT = 1  # sends no reports
    UNREACHABLE = 2  # reports, but no power within its range carries a packet
    UNRESPONSIVE = 3  # is granted, but no update arrives


class Links:
    """Times here are ticks: slots since the cell began, which run on when a gateway renumbers."""

    def __init__(self, plan: Plan) -> None:
        sensors = len(plan.sensors)
        self._timeout = plan.timing.update_timeout_slots
        # A sensor need not report more often than it samples.
        self._patience = np.maximum(plan.timing.offline_after_slots, 2 * plan.limit_slots)
        target = np.array([sensor.target_loss or 0.0 for sensor in plan.sensors])
        self._max_margin_db = np.array([sensor.max_margin_db for sensor in plan.sensors]) * (target > 0)
        # Steps in this ratio balance exactly when losses are at their target.
        self._relief = target / (1 - target)
        self._step_db = np.full(sensors, _FIRST_STEP_DB)
        self.has_margins = bool(target.any())

        self.margin_db = np.zeros(sensors)
        self.grants = np.zeros(sensors)
        self.updates = np.zeros(sensors)
        self.losses = np.zeros(sensors)
        self.health = np.zeros(sensors, dtype=np.intp)
        self._losses_in_a_row = np.zeros(sensors)
        self._delay_slots = np.zeros(sensors)
        self._silent_slots = np.zeros(sensors)
        self._unreachable_slots = np.zeros(sensors)
        self._resting_until = np.zeros(sensors)
        self._pending: dict[int, set[int]] = {}

    def columns(self) -> Columns:
        return {
            "margin_db": self.margin_db,
            "margin_step_db": self._step_db,
            "grants": self.grants,
            "updates": self.updates,
            "losses": self.losses,
            "update_delay_slots": self._delay_slots,
            "losses_in_a_row": self._losses_in_a_row,
            "silent_slots": self._silent_slots,
            "unreachable_slots": self._unreachable_slots,
        }

    def restored(self) -> None:
        np.clip(self.margin_db, 0, self._max_margin_db, out=self.margin_db)
        self.review(0, 0)

    def resting(self, tick: int) -> Bools:
        """Sensors not to grant now: an update is probably on its way, or they have stopped answering."""
        return self._resting_until > tick

    def awaits(self, tick: int) -> bool:
        return bool(self._pending.get(tick))

    def observe(self, reported: Floats, reachable: Bools) -> None:
        self._silent_slots *= 1 - reported
        self._unreachable_slots[reachable] = 0
        if self.has_margins:
            # With no grants a margin could never fall, so it must not itself keep a sensor out of reach.
            self.margin_db -= np.minimum(self.margin_db, self._step_db * self._relief) * reported * ~reachable

    def granted(self, tick: int, samplers: Ints, limit_slots: Floats) -> None:
        self.grants[samplers] += 1
        self._pending[tick] = set(samplers.tolist())
        delay = np.rint(self._delay_slots[samplers])
        # Waiting out the delay makes the mean age 1.5 * delay + 1, so a tight limit allows less of a wait.
        wait = np.minimum(delay, np.floor(2 * (limit_slots[samplers] - delay - 1)))
        backoff = np.minimum(self._losses_in_a_row[samplers] - _DEAF_AFTER_LOSSES, _LONGEST_BACKOFF_SLOTS)
        self._resting_until[samplers] = tick + 1 + np.maximum(wait, backoff)

    def answered(self, tick: int, sampled: int, sensor: int, lost: bool) -> None:
        pending = self._pending.get(sampled)
        if not lost:
            self._losses_in_a_row[sensor] = self._resting_until[sensor] = 0
        if pending is None or sensor not in pending:
            return
        pending.remove(sensor)
        if lost:
            self._lose(sensor)
            return
        self.updates[sensor] += 1
        self._delay_slots[sensor] += (tick - sampled - self._delay_slots.item(sensor)) / 4
        if self.has_margins:
            self.margin_db[sensor] = max(self.margin_db[sensor] - self._step_db[sensor] * self._relief[sensor], 0)

    def review(self, tick: int, slots: int) -> None:
        """On reaching `tick`, `slots` later: give up on overdue grants, and judge each sensor's health."""
        for sampled in [sampled for sampled in self._pending if tick - sampled > self._timeout]:
            for sensor in self._pending.pop(sampled):
                self._lose(sensor)
        self._silent_slots += slots
        self._unreachable_slots += slots
        self.health = (self._losses_in_a_row >= _DEAF_AFTER_LOSSES) * int(Health.UNRESPONSIVE)
        self.health[self._unreachable_slots > self._patience] = int(Health.UNREACHABLE)
        self.health[self._silent_slots > self._patience] = int(Health.SILENT)

    def _lose(self, sensor: int) -> None:
        self.losses[sensor] += 1
        self._losses_in_a_row[sensor] += 1
        if self.has_margins:
            step_db = self._step_db[sensor]
            self.margin_db[sensor] = min(self.margin_db[sensor] + step_db, self._max_margin_db[sensor])
            self._step_db[sensor] = max(1 / (1 / step_db + 1 / _FIRST_STEP_DB), _LAST_STEP_DB)

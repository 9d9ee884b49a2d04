"""What became of each reporter's grants, and what follows: its link margin, and whether to grant again."""

from typing import Annotated

import numpy as np

from aoi_controller.accounting.accounting import Accounting
from aoi_controller.accounting.health_monitor import UNRESPONSIVE_AFTER_LOSSES
from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.columns import Column
from aoi_controller.groups.reporting.deadline_keeper import DeadlineKeeper
from aoi_controller.groups.reporting.share_alarm import TOLERATED_SHARE, add_trials
from aoi_controller.plan import Plan

# Large steps find a margin in few losses, and small ones waste less power around it. Set by hand in simulation.
_FIRST_STEP_DB = 6.0
_LAST_STEP_DB = 0.5
# Between grants to an unresponsive sensor. A longer wait saves air, and is slower to notice its return.
_MAX_BACKOFF_SLOTS = 50
_TOLERATED_ABOVE_TARGET = 0.2  # where target_loss is itself near the share of losses that is tolerated
_REMEMBERED_SLOTS = 128  # an update that is later than this is not checked for having had a grant


class GrantTracker:
    """Matches updates to grants, and adapts each link margin to the losses.

    Times here are ticks: slots since the cell began, which run on when a gateway renumbers.
    """

    margin_db: Annotated[Floats, Column("margin_db", "dB")]
    _step_db: Annotated[Floats, Column("margin_step_db", "dB")]  # by which the next loss raises it
    _delay_slots: Annotated[Floats, Column("update_delay_slots", "slots")]  # of updates, on average
    ungranted_updates: Annotated[Floats, Column("ungranted_updates", "count")]
    is_losing: Annotated[Floats, Column("losing_grants", "flag")]
    _loss_score: Annotated[Floats, Column("lost_grant_score", "1")]
    _scored_target: Annotated[Floats, Column("scored_target_loss", "1")]  # under which that score was run up

    def __init__(
        self, plan: Plan, accounting: Accounting, members: Ints, deadlines: DeadlineKeeper | None = None
    ) -> None:
        self._deadlines = deadlines
        rows = len(plan.sensors)
        self._meter, self._health_monitor = accounting.meter, accounting.health_monitor
        self._sensor_of: list[int] = members.tolist()
        self._limit_slots: list[float] = plan.tighter_limit_slots.tolist()
        self._timeout = plan.timing.update_timeout_slots
        target = np.array([sensor.target_loss or 0.0 for sensor in plan.sensors])
        self._max_margin_db = np.array([sensor.max_margin_db for sensor in plan.sensors]) * (target > 0)
        # Steps in this ratio balance exactly when losses are at their target.
        self._step_down_ratio = target / (1 - target)
        self._step_db = np.full(rows, _FIRST_STEP_DB)
        self.has_margins = bool(target.any())
        self.margin_db = np.zeros(rows)
        self._delay_slots = np.zeros(rows)
        self._eligible_from = np.zeros(rows)
        self._pending: dict[int, dict[int, int]] = {}  # by tick and row: how long it was told to sleep
        self._granted: dict[int, tuple[int, ...]] = {}  # by tick, answered or not
        self._remembered_from = 0
        self.ungranted_updates, self.is_losing, self._loss_score = np.zeros((3, rows))
        self._target, self._scored_target = target, target.copy()
        self._tolerated_loss = np.maximum(target + _TOLERATED_ABOVE_TARGET, TOLERATED_SHARE)

    def loaded(self) -> None:
        changed = self._scored_target != self._target
        self.is_losing[changed] = self._loss_score[changed] = 0
        self._scored_target[:] = self._target
        np.clip(self.margin_db, 0, self._max_margin_db, out=self.margin_db)

    def take_over(self, old: "GrantTracker", old_rows: Ints) -> None:
        """Await the updates that the old one awaited. `old_rows` has each row's old one, or -1."""
        self._eligible_from = np.append(old._eligible_from, 0)[old_rows]
        self._remembered_from = max(old._granted, default=old._remembered_from - 1) + 1
        rows = {old_row: row for row, old_row in enumerate(old_rows.tolist())}
        for tick, grants in old._pending.items():
            self._pending[tick] = {rows[old_row]: sleep for old_row, sleep in grants.items() if old_row in rows}

    def eligible(self, tick: int) -> Bools:
        """All but those whose update is probably on its way, and those that have stopped answering."""
        return self._eligible_from <= tick

    @property
    def delay_slots(self) -> Floats:
        """How long to allow for each sensor's update. One late update counts for about ten samples."""
        return np.ceil(self._delay_slots - 0.01)

    def awaits(self, tick: int) -> bool:
        return bool(self._pending.get(tick))

    def lower_margins(self, out_of_reach: Bools) -> None:
        """With no grants a margin could never fall, so it must not itself keep a sensor out of reach."""
        self.margin_db -= np.minimum(self.margin_db, self._step_db * self._step_down_ratio) * out_of_reach

    def granted(self, tick: int, sleep_slots: dict[int, int]) -> None:
        self._pending[tick], self._granted[tick] = sleep_slots, tuple(sleep_slots)
        for row in sleep_slots:
            sensor = self._sensor_of[row]
            self._meter.count(sensor, sent=1)
            delay = round(self._delay_slots.item(row))
            # Waiting out the delay makes the mean age 1.5 * delay + 1, so a tight limit allows less of a wait.
            wait = min(delay, 2 * (self._limit_slots[row] - delay - 1) // 1)
            losses = self._health_monitor.losses_in_a_row(sensor)
            backoff = min(losses - UNRESPONSIVE_AFTER_LOSSES, _MAX_BACKOFF_SLOTS)
            self._eligible_from[row] = tick + 1 + max(wait, backoff)

    def answered(self, tick: int, sampled: int, row: int, lost: bool) -> int:
        """Returns how long the grant told the sensor to sleep, or 0 if there is no such grant or it was lost."""
        sensor = self._sensor_of[row]
        if not lost:
            self._health_monitor.answered(sensor)
            self._eligible_from[row] = 0
        sleep_slots = self._pending.get(sampled, {}).pop(row, None)
        if sleep_slots is None:
            if not lost and sampled >= self._remembered_from and row not in self._granted.get(sampled, ()):
                self.ungranted_updates[row] += 1
            return 0
        self._score(row, lost)
        if lost:
            self._lose(row)
            return 0
        self._meter.count(sensor, delivered=1)
        if self._deadlines:
            self._deadlines.delivered(row)
        self._delay_slots[row] += (tick - sampled - self._delay_slots.item(row)) / 4
        if self.has_margins:
            self.margin_db[row] = max(self.margin_db[row] - self._step_db[row] * self._step_down_ratio[row], 0)
        return sleep_slots

    def expire(self, tick: int) -> None:
        """Give up on the grants that are overdue by this tick."""
        for sampled in [sampled for sampled in self._pending if tick - sampled > self._timeout]:
            for row in self._pending.pop(sampled):
                # A sensor that has stopped answering is unresponsive, which says nothing of the cell.
                if self._health_monitor.losses_in_a_row(self._sensor_of[row]) < UNRESPONSIVE_AFTER_LOSSES:
                    self._score(row, lost=True)
                self._lose(row)
        self._remembered_from = max(self._remembered_from, tick - _REMEMBERED_SLOTS)
        while self._granted and (oldest := next(iter(self._granted))) < self._remembered_from:
            del self._granted[oldest]

    def _score(self, row: int, lost: bool) -> None:
        if lost or self._loss_score.item(row):
            add_trials(self._loss_score, self.is_losing, row, lost - self._tolerated_loss.item(row))

    def _lose(self, row: int) -> None:
        self._meter.count(self._sensor_of[row], lost=1)
        self._health_monitor.lost(self._sensor_of[row])
        if self._deadlines:
            self._deadlines.lost(row)
        if self.has_margins:
            step_db = self._step_db[row]
            self.margin_db[row] = min(self.margin_db[row] + step_db, self._max_margin_db[row])
            self._step_db[row] = max(1 / (1 / step_db + 1 / _FIRST_STEP_DB), _LAST_STEP_DB)

"""One slot's work, from reports to commands to ages. The cell decides when each step happens.

The scheduler keeps the books on every sensor, and leaves the commanding to a group for each way of doing it.
"""

from dataclasses import dataclass, field
from typing import Any, TypeVar, get_args

import numpy as np
from numpy.typing import NDArray

from aoi_controller.accounting.accounting import Accounting
from aoi_controller.accounting.age_tracker import AgeTracker
from aoi_controller.accounting.energy_meter import EnergyMeter
from aoi_controller.accounting.health_monitor import Health, HealthMonitor
from aoi_controller.arrays import Bools, Columns, Ints
from aoi_controller.events import Batch, Booking, Refusal, Report, Schedule, Update
from aoi_controller.groups.booked.booked_group import BookedGroup
from aoi_controller.groups.group import Group
from aoi_controller.groups.lorawan.lorawan_group import LorawanGroup
from aoi_controller.groups.reporting.reporting_group import ReportingGroup
from aoi_controller.plan import Kind, Plan
from aoi_controller.policies import queue_cap

Readings = dict[str, NDArray[Any]]  # copies, by their names in /status
G = TypeVar("G", bound=Group)


@dataclass(frozen=True)
class SavedState:
    """All that the cell knows, as a copy."""

    ids: list[str]
    columns: Columns
    cell: Columns = field(default_factory=dict)  # what belongs to no one sensor


class Scheduler:
    def __init__(self, plan: Plan) -> None:
        self._ids = plan.ids
        self._subchannels = plan.subchannels
        self._least_rate = plan.least_rate
        self._wakes = np.array([get_args(Kind).index(sensor.wakes) for sensor in plan.sensors], dtype=float)
        self.age_tracker = AgeTracker(plan.limit_slots, queue_cap(plan) * plan.limit_slots**2)
        self.health_monitor = HealthMonitor(plan)
        self.meter = EnergyMeter(plan)
        self.meter.restart_changed(self.age_tracker.slots)
        self._groups: list[Group] = []
        self._group_of: dict[int, Group] = {}
        self.reporting = self._form(ReportingGroup, plan)
        self.booked = self._form(BookedGroup, plan)
        self.lorawan = self._form(LorawanGroup, plan)
        self.subchannels_in_use = 0  # in the last slot that was decided
        self._recent_use = 0.0  # as a share

    @property
    def awaited(self) -> int:
        """Reports of this slot that have not come."""
        return self.reporting.awaited if self.reporting else 0

    @property
    def answered(self) -> bool:
        """Whether each of this slot's grants has its update."""
        return not self.reporting or self.reporting.answered

    def idle_slots(self, slot: int) -> int:
        return self.booked.idle_slots(slot) if self.booked and not self.reporting else 0

    def bookings(self) -> list[Booking]:
        return self.booked.bookings() if self.booked else []

    def open(self, slots: int, renumbered: bool) -> None:
        """A slot begins, `slots` after the last."""
        if slots:
            self._advance(slots)
        for group in self._groups:
            group.open(renumbered)

    def prepare(self) -> None:
        if self.reporting:
            self.reporting.prepare()

    def report(self, event: Report | Batch, slot: int) -> Refusal | None:
        return self.reporting.take(event, slot) if self.reporting else None

    def decide(self, slot: int) -> Schedule:
        # Bookings were made long ago, so grants get what they leave.
        bookings, taken = (self.booked.decide(slot), self.booked.taken(slot)) if self.booked else ([], [])
        grants = self.reporting.decide(slot, taken) if self.reporting else []
        self.subchannels_in_use = len(taken) + sum(len(grant.subchannels) for grant in grants)
        self._recent_use += (self.subchannels_in_use / self._subchannels - self._recent_use) / 50
        return Schedule(slot, grants, bookings)

    def learn(self) -> None:
        """The bookkeeping for the last decision, which no command has to wait for."""
        if self.reporting:
            self.reporting.learn()

    def update(self, event: Update, slot: int, slots_ago: int) -> None:
        self._group_of[event.sensor].update(event, slot, slots_ago)
        if not event.lost:
            self.age_tracker.deliver(event.sensor, slots_ago)

    def overloaded(self) -> bool:
        """The live sensors' limits cannot fit the subchannels: by arithmetic, or by the evidence."""
        if self.lorawan:  # they use no subchannels of ours
            return False
        if self.booked and self.booked.overloaded:
            return True
        online = self.health_monitor.health == 0
        if self._least_rate[online].sum() > self._subchannels + 1e-9:
            return True
        struggling = np.count_nonzero(self.age_tracker.over_limit() & online)
        return bool(struggling > np.count_nonzero(online) / 2 and self._recent_use > 0.9)

    def readings(self, overdue_slots: int = 0) -> Readings:
        """As they would stand after `overdue_slots` more in which nothing was heard."""
        age_tracker, meter = self.age_tracker, self.meter
        health, current_ua = self.health_monitor.health_after(overdue_slots), meter.mean_current_ua(age_tracker.slots)
        margin_db = np.zeros(len(self._ids))
        if self.reporting:
            margin_db[self.reporting.members] = self.reporting.grants.margin_db
        return {
            **age_tracker.readings(overdue_slots),
            "mean_power_w": meter.power_sum_w / np.maximum(age_tracker.slots, 1),
            "energy_j": meter.energy_j.copy(),
            "grants": meter.grants.astype(int),
            "updates": meter.updates.astype(int),
            "losses": meter.losses.astype(int),
            "margin_db": margin_db,
            "online": health == 0,
            "health": health,
            "mean_current_ua": current_ua,
            "battery_days": meter.battery_days(current_ua),
            **(self.lorawan.readings() if self.lorawan else {}),  # a cell has only these, or none
        }

    def saved_state(self) -> SavedState:
        columns = {name: column.copy() for name, column in self._book_columns().items()}
        for group in self._groups:
            for name, column in group.columns().items():
                columns[name] = np.zeros((*column.shape[:-1], len(self._ids)))
                columns[name][..., group.members] = column
        cell = {name: column.copy() for group in self._groups for name, column in group.cell_columns().items()}
        return SavedState(
            self._ids, columns | {"limit_slots": self.age_tracker.limit_slots, "wakes": self._wakes}, cell
        )

    def restore(self, saved_state: SavedState, downtime_slots: int) -> None:
        """Take over what is known of the sensors that are still here; new ones start cold."""
        place = {sensor_id: index for index, sensor_id in enumerate(saved_state.ids)}
        saved = np.array([place.get(sensor_id, -1) for sensor_id in self._ids])
        known = saved >= 0
        # A debt belongs to the limit that it was run up against, and to the way of waking.
        wakes, same = np.zeros(len(known)), known.copy()  # with no record, every_slot
        if "wakes" in saved_state.columns:
            wakes[known] = saved_state.columns["wakes"][saved[known]]
        if "limit_slots" in saved_state.columns:
            same[known] = saved_state.columns["limit_slots"][saved[known]] == self.age_tracker.limit_slots[known]
        same &= wakes == self._wakes
        _fill(self._book_columns(), saved_state, saved, known, same, self.age_tracker.tied_to_limit)
        self.meter.restart_changed(self.age_tracker.slots)
        for group in self._groups:
            rows, belonged = group.members, known & np.isin(wakes, [get_args(Kind).index(way) for way in group.wakes])
            _fill(group.columns(), saved_state, saved[rows], belonged[rows], same[rows], group.tied_to_limit)
            for name, column in group.cell_columns().items():
                if name in saved_state.cell and saved_state.cell[name].shape == column.shape:
                    column[:] = saved_state.cell[name]
        self.resume_after(downtime_slots, known)

    def resume_after(self, downtime_slots: int, aged: Bools) -> None:
        """Nobody was listening for so long. The data of the `aged` sensors grew older, but that is nobody's debt."""
        self.age_tracker.resume_after(aged * downtime_slots)
        self.health_monitor.restored(downtime_slots)
        for group in self._groups:
            group.restored(downtime_slots)

    def _advance(self, slots: int) -> None:
        for group in self._groups:
            group.close(slots)
        self.health_monitor.advance(slots)
        if np.count_nonzero(health := self.health_monitor.health):
            self.age_tracker.suspend_debt(health != self.health_monitor.finding)
            self.meter.leave_out(health == Health.SILENT, slots)
        excess_age = self.age_tracker.advance(slots)
        self.meter.advance(slots, self.age_tracker.slots)
        for group in self._groups:
            group.advance(slots, excess_age if len(self._groups) == 1 else excess_age[group.members])

    def _form(self, kind: type[G], plan: Plan) -> G | None:
        if not any(sensor.wakes in kind.wakes for sensor in plan.sensors):
            return None
        group = kind(plan, Accounting(self.age_tracker, self.health_monitor, self.meter))
        self._groups.append(group)
        self._group_of |= dict.fromkeys(group.members.tolist(), group)
        return group

    def _book_columns(self) -> Columns:
        return self.meter.columns() | self.age_tracker.columns() | self.health_monitor.columns()


def _fill(
    columns: Columns, saved_state: SavedState, saved: Ints, known: Bools, same: Bools, tied: tuple[str, ...]
) -> None:
    """`saved` is each sensor's place in the memory. Columns that are `tied` are kept only if it is the `same`."""
    for name, column in columns.items():
        kept = same if name in tied else known
        if name in saved_state.columns and saved_state.columns[name].shape[:-1] == column.shape[:-1]:
            column[..., kept] = saved_state.columns[name][..., saved[kept]]

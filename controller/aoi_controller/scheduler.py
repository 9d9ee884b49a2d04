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
        self.ledger = AgeTracker(plan.limit_slots, queue_cap(plan) * plan.limit_slots**2)
        self.watch = HealthMonitor(plan)
        self.meter = EnergyMeter(plan)
        self.meter.restart_changed(self.ledger.slots)
        self._groups: list[Group] = []
        self._group_of: dict[int, Group] = {}
        self.reporters = self._form(ReportingGroup, plan)
        self.booked = self._form(BookedGroup, plan)
        self.devices = self._form(LorawanGroup, plan)
        self.subchannels_in_use = 0  # in the last slot that was decided
        self._recent_use = 0.0  # as a share

    @property
    def awaited(self) -> int:
        """Reports of this slot that have not come."""
        return self.reporters.awaited if self.reporters else 0

    @property
    def answered(self) -> bool:
        """Whether each of this slot's grants has its update."""
        return not self.reporters or self.reporters.answered

    def idle_slots(self, slot: int) -> int:
        return self.booked.idle_slots(slot) if self.booked and not self.reporters else 0

    def bookings(self) -> list[Booking]:
        return self.booked.bookings() if self.booked else []

    def open(self, slots: int, renumbered: bool) -> None:
        """A slot begins, `slots` after the last."""
        if slots:
            self._advance(slots)
        for group in self._groups:
            group.open(renumbered)

    def prepare(self) -> None:
        if self.reporters:
            self.reporters.prepare()

    def report(self, event: Report | Batch, slot: int) -> Refusal | None:
        return self.reporters.take(event, slot) if self.reporters else None

    def decide(self, slot: int) -> Schedule:
        # Bookings were made long ago, so grants get what they leave.
        bookings, taken = (self.booked.decide(slot), self.booked.taken(slot)) if self.booked else ([], [])
        grants = self.reporters.decide(slot, taken) if self.reporters else []
        self.subchannels_in_use = len(taken) + sum(len(grant.subchannels) for grant in grants)
        self._recent_use += (self.subchannels_in_use / self._subchannels - self._recent_use) / 50
        return Schedule(slot, grants, bookings)

    def learn(self) -> None:
        """The bookkeeping for the last decision, which no command has to wait for."""
        if self.reporters:
            self.reporters.learn()

    def update(self, event: Update, slot: int, slots_ago: int) -> None:
        self._group_of[event.sensor].update(event, slot, slots_ago)
        if not event.lost:
            self.ledger.deliver(event.sensor, slots_ago)

    def overloaded(self) -> bool:
        """The live sensors' limits cannot fit the subchannels: by arithmetic, or by the evidence."""
        if self.devices:  # they use no subchannels of ours
            return False
        if self.booked and self.booked.overloaded:
            return True
        online = self.watch.health == 0
        if self._least_rate[online].sum() > self._subchannels + 1e-9:
            return True
        struggling = np.count_nonzero(self.ledger.over_limit() & online)
        return bool(struggling > np.count_nonzero(online) / 2 and self._recent_use > 0.9)

    def readings(self, overdue_slots: int = 0) -> Readings:
        """As they would stand after `overdue_slots` more in which nothing was heard."""
        ledger, meter = self.ledger, self.meter
        health, current_ua = self.watch.health_after(overdue_slots), meter.mean_current_ua(ledger.slots)
        margin_db = np.zeros(len(self._ids))
        if self.reporters:
            margin_db[self.reporters.members] = self.reporters.grants.margin_db
        return {
            **ledger.readings(overdue_slots),
            "mean_power_w": meter.power_sum_w / np.maximum(ledger.slots, 1),
            "energy_j": meter.energy_j.copy(),
            "grants": meter.grants.astype(int),
            "updates": meter.updates.astype(int),
            "losses": meter.losses.astype(int),
            "margin_db": margin_db,
            "online": health == 0,
            "health": health,
            "mean_current_ua": current_ua,
            "battery_days": meter.battery_days(current_ua),
            **(self.devices.readings() if self.devices else {}),  # a cell has only these, or none
        }

    def memory(self) -> SavedState:
        self.learn()
        columns = {name: column.copy() for name, column in self._book_columns().items()}
        for group in self._groups:
            for name, column in group.columns().items():
                columns[name] = np.zeros((*column.shape[:-1], len(self._ids)))
                columns[name][..., group.members] = column
        cell = {name: column.copy() for group in self._groups for name, column in group.cell_columns().items()}
        return SavedState(self._ids, columns | {"limit_slots": self.ledger.limit_slots, "wakes": self._wakes}, cell)

    def restore(self, memory: SavedState, downtime_slots: int) -> None:
        """Take over what is known of the sensors that are still here; new ones start cold."""
        place = {sensor_id: index for index, sensor_id in enumerate(memory.ids)}
        saved = np.array([place.get(sensor_id, -1) for sensor_id in self._ids])
        known = saved >= 0
        # A debt belongs to the limit that it was run up against, and to the way of waking.
        wakes, same = np.zeros(len(known)), known.copy()  # with no record, every_slot
        if "wakes" in memory.columns:
            wakes[known] = memory.columns["wakes"][saved[known]]
        if "limit_slots" in memory.columns:
            same[known] = memory.columns["limit_slots"][saved[known]] == self.ledger.limit_slots[known]
        same &= wakes == self._wakes
        _fill(self._book_columns(), memory, saved, known, same, self.ledger.tied_to_limit)
        self.meter.restart_changed(self.ledger.slots)
        for group in self._groups:
            rows, belonged = group.members, known & np.isin(wakes, [get_args(Kind).index(way) for way in group.wakes])
            _fill(group.columns(), memory, saved[rows], belonged[rows], same[rows], group.tied_to_limit)
            for name, column in group.cell_columns().items():
                if name in memory.cell and memory.cell[name].shape == column.shape:
                    column[:] = memory.cell[name]
        self.resume_after(downtime_slots, known)

    def resume_after(self, downtime_slots: int, aged: Bools) -> None:
        """Nobody was listening for so long. The data of the `aged` sensors grew older, but that is nobody's debt."""
        self.ledger.resume_after(aged * downtime_slots)
        self.watch.restored(downtime_slots)
        for group in self._groups:
            group.restored(downtime_slots)

    def _advance(self, slots: int) -> None:
        for group in self._groups:
            group.close(slots)
        self.watch.advance(slots)
        if np.count_nonzero(health := self.watch.health):
            self.ledger.excuse(health != self.watch.finding)
            self.meter.leave_out(health == Health.SILENT, slots)
        excess_age = self.ledger.advance(slots)
        self.meter.advance(slots, self.ledger.slots)
        for group in self._groups:
            group.advance(slots, excess_age if len(self._groups) == 1 else excess_age[group.members])

    def _form(self, kind: type[G], plan: Plan) -> G | None:
        if not any(sensor.wakes in kind.wakes for sensor in plan.sensors):
            return None
        group = kind(plan, Accounting(self.ledger, self.watch, self.meter))
        self._groups.append(group)
        self._group_of |= dict.fromkeys(group.members.tolist(), group)
        return group

    def _book_columns(self) -> Columns:
        return self.meter.columns() | self.ledger.columns() | self.watch.columns()


def _fill(columns: Columns, memory: SavedState, saved: Ints, known: Bools, same: Bools, tied: tuple[str, ...]) -> None:
    """`saved` is each sensor's place in the memory. Columns that are `tied` are kept only if it is the `same`."""
    for name, column in columns.items():
        kept = same if name in tied else known
        if name in memory.columns and memory.columns[name].shape[:-1] == column.shape[:-1]:
            column[..., kept] = memory.columns[name][..., saved[kept]]

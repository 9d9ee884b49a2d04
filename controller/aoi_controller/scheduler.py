"""One slot's work, from reports to commands to ages. The cell decides when each step happens."""

from typing import TypeVar

import numpy as np

from aoi_controller.accounting.accounting import Accounting
from aoi_controller.accounting.health_monitor import Health
from aoi_controller.arrays import Bools, Readings
from aoi_controller.columns import columns_of
from aoi_controller.events import Batch, Notice, Refusal, Report, Schedule, Update
from aoi_controller.groups.booked.booked_group import BookedGroup
from aoi_controller.groups.group import Group
from aoi_controller.groups.lorawan.lorawan_group import LorawanGroup
from aoi_controller.groups.reporting.reporting_group import ReportingGroup
from aoi_controller.plan import Plan
from aoi_controller.policies import queue_cap
from aoi_controller.saved_state import Restorer, SavedPlan, SavedState

G = TypeVar("G", bound=Group)

# A cell is busy when it has used this share of its subchannels over about so many slots. Both are round figures;
# lower ones would blame the air for sensors that are merely far away.
_BUSY_SHARE, _BUSY_MEMORY_SLOTS = 0.9, 50


class Scheduler:
    """Keeps the accounting on every sensor, and passes each step of a slot to a group for each kind of sensor."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._subchannels, self._least_rate = plan, plan.subchannels, plan.least_rate
        self._saved_plan = SavedPlan(plan)
        self._accounting = accounting = Accounting(plan, queue_cap(plan) * plan.limit_slots**2)
        self.age_tracker, self.health_monitor = accounting.age_tracker, accounting.health_monitor
        self.meter = accounting.meter
        self._groups: list[Group] = []
        self._group_of: dict[int, Group] = {}
        # Bookings were made long ago, so they come first, and grants get the subchannels that they leave.
        self.booked = self._add_group(BookedGroup)
        self.reporting = self._add_group(ReportingGroup)
        self.lorawan = self._add_group(LorawanGroup, even_empty=not plan.sensors)
        self.subchannels_in_use = 0  # in the last slot that was decided
        self._recent_use = 0.0  # as a share

    @property
    def awaited(self) -> int:
        """How many reports of this slot have yet to come."""
        return sum(group.awaited for group in self._groups)

    @property
    def answered(self) -> bool:
        """Whether each of this slot's grants has its update."""
        return all(group.answered for group in self._groups)

    def idle_slots(self, slot: int) -> int:
        return min((group.idle_slots(slot) for group in self._groups), default=0)

    def open(self, slots: int, renumbered: bool) -> None:
        """A slot begins, `slots` after the last."""
        if slots:
            self._advance(slots)
        for group in self._groups:
            group.open(renumbered)

    def prepare(self) -> None:
        for group in self._groups:
            group.prepare()

    def report(self, event: Report | Batch, slot: int) -> Refusal | None:
        for group in self._groups:
            if refusal := group.report(event, slot):
                return refusal
        return None

    def decide(self, slot: int) -> Schedule:
        schedule = Schedule(slot, [])
        taken: list[int] = []
        for group in self._groups:
            taken += group.decide(schedule, taken)
        self.subchannels_in_use = len(taken)
        self._recent_use += (len(taken) / self._subchannels - self._recent_use) / _BUSY_MEMORY_SLOTS
        return schedule

    def learn(self) -> None:
        """The accounting for the last decision, which no command has to wait for."""
        for group in self._groups:
            group.learn()

    def update(self, event: Update, slot: int, slots_ago: int) -> None:
        self._group_of[event.sensor].update(event, slot, slots_ago)
        if not event.lost:
            self.age_tracker.deliver(event.sensor, slots_ago)

    def notice(self, event: Notice, into_slot_s: float) -> Refusal | None:
        return self._group_of[event.sensor].notice(event, into_slot_s)

    def overloaded(self) -> bool:
        """Whether the online sensors' limits cannot fit the subchannels: by arithmetic, or by their ages."""
        if not any(group.uses_subchannels for group in self._groups):
            return False
        online = self.health_monitor.health == Health.OK
        if any(group.overloaded for group in self._groups) or self._least_rate[online].sum() > self._subchannels + 1e-9:
            return True
        over_limit = np.count_nonzero(self.age_tracker.over_limit() & online)
        return bool(over_limit > np.count_nonzero(online) / 2 and self._recent_use > _BUSY_SHARE)

    def readings(self, overdue_slots: int = 0, listening: bool = True, wall_s: float | None = None) -> Readings:
        """As they would stand after `overdue_slots` more in which nothing was heard."""
        sensors = len(self._plan.sensors)
        own = {"margin_db": np.zeros(sensors)}
        for group in self._groups:
            for name, values in group.readings().items():
                if len(group.members) == sensors:
                    own[name] = values
                else:
                    own.setdefault(name, np.full(sensors, np.nan))[group.members] = values
        reported_percent = own.get("battery_percent", np.full(sensors, np.nan))
        return self._accounting.readings(overdue_slots, listening, reported_percent, wall_s) | own

    def saved_state(self) -> SavedState:
        state = SavedState(self._plan.ids)
        state.add(self._accounting.columns() | columns_of(self._saved_plan))
        for group in self._groups:
            state.add(group.columns(), group.members)
        return state

    def restore(self, state: SavedState, downtime_slots: int = 0, overdue_slots: int = 0) -> None:
        """Take over what is known of the sensors that are still here; new ones start cold.

        After the state's last slot, the cell heard nothing for `overdue_slots`, and was then down for `downtime_slots`.
        """
        restorer = Restorer(state, self._plan)
        restorer.fill(self._accounting.columns())
        self._accounting.restored()
        for group in self._groups:
            restorer.fill(group.columns(), group.members, group.wakes)
            group.restored(0)
        if overdue_slots:
            self._advance(overdue_slots)
        if downtime_slots:
            self.resume_after(downtime_slots, restorer.known)

    def resume_after(self, downtime_slots: int, aged: Bools) -> None:
        """Nobody was listening for so long. The data of the `aged` sensors grew older, which does not count as debt."""
        self._accounting.resume_after(downtime_slots, aged)
        for group in self._groups:
            group.restored(downtime_slots)

    def _advance(self, slots: int) -> None:
        for group in self._groups:
            group.close(slots)
        excess_age = self._accounting.advance(slots)
        for group in self._groups:
            group.advance(slots, excess_age if len(self._groups) == 1 else excess_age[group.members])

    def _add_group(self, kind: type[G], even_empty: bool = False) -> G | None:
        if not even_empty and not any(sensor.wakes in kind.wakes for sensor in self._plan.sensors):
            return None
        group = kind(self._plan, self._accounting)
        self._groups.append(group)
        self._group_of |= dict.fromkeys(group.members.tolist(), group)
        return group

"""One slot's work, from reports to commands to ages. The cell decides when each step happens."""

from typing import TypeVar

import numpy as np

from aoi_controller.accounting.accounting import Accounting
from aoi_controller.accounting.freshness import Elapsed
from aoi_controller.accounting.health_monitor import Health
from aoi_controller.columns import columns_of
from aoi_controller.events import Batch, Notice, Refusal, Report, Schedule, Update
from aoi_controller.groups.booked.booked_group import BookedGroup
from aoi_controller.groups.group import Group
from aoi_controller.groups.lorawan.lorawan_group import LorawanGroup
from aoi_controller.groups.reporting.reporting_group import ReportingGroup
from aoi_controller.plan import Plan
from aoi_controller.policies import policy_kind
from aoi_controller.readings import Reading, Readings
from aoi_controller.saved_state import Restorer, SavedPlan, SavedState

G = TypeVar("G", bound=Group)

# A cell is busy when it has used this share of its subchannels over about so many slots. Lower figures would blame the
# air for sensors that are merely far away.
_BUSY_SHARE = 0.9
_BUSY_MEMORY_SLOTS = 50


class Scheduler:
    """Keeps the accounting on every sensor, and passes each step of a slot to a group for each kind of sensor."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._subchannels, self._least_rate = plan, plan.subchannels, plan.least_rate
        self._saved_plan = SavedPlan(plan)
        self.accounting = Accounting(plan, policy_kind(plan.policy).queue_cap * plan.limit_slots**2)
        self._groups: list[Group] = []
        self._group_of: dict[int, Group] = {}
        # Bookings were made long ago, so they come first, and grants get the subchannels that they leave.
        self.booked = self._add_group(BookedGroup)
        self.reporting = self._add_group(ReportingGroup)
        self.lorawan = self._add_group(LorawanGroup, even_empty=plan.is_lorawan)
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

    def open(self, wall_s: float, renumbered: bool) -> None:
        """A slot begins, at this time by the wall clock."""
        self.accounting.freshness.set_clock(wall_s)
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

    def update(self, event: Update, slot: int, slots_ago: int, age_slots: int) -> None:
        """The sample's age is more than `slots_ago` if time has been skipped since."""
        self._group_of[event.sensor].update(event, slot, slots_ago)
        if not event.lost:
            self.accounting.sampled(event.sensor, age_slots)

    def notice(self, event: Notice, into_slot_s: float) -> Refusal | None:
        return self._group_of[event.sensor].notice(event, into_slot_s)

    def advance(self, elapsed: Elapsed) -> None:
        """This slot has ended, and perhaps more."""
        for group in self._groups:
            group.close(elapsed)
        excess_age = self.accounting.advance(elapsed)
        for group in self._groups:
            group.advance(elapsed.slots, excess_age if len(self._groups) == 1 else excess_age[group.members])

    def skip(self, slots: int) -> None:
        """So many slots' worth of time has passed outside any slot."""
        self.accounting.skip(slots)
        for group in self._groups:
            group.skip(slots)

    def is_overloaded(self) -> bool:
        """Whether the online sensors' limits cannot fit the subchannels: by arithmetic, or by their ages."""
        if not any(group.uses_subchannels for group in self._groups):
            return False
        online = self.accounting.health_monitor.health(Elapsed()) == Health.OK
        if any(group.overloaded for group in self._groups) or self._least_rate[online].sum() > self._subchannels + 1e-9:
            return True
        over_limit = np.count_nonzero(self.accounting.age_tracker.over_limit() & online)
        return bool(over_limit > np.count_nonzero(online) / 2 and self._recent_use > _BUSY_SHARE)

    def readings(self, elapsed: Elapsed, listening: bool) -> Readings:
        """As they stand after the time `elapsed`, in which nothing was heard."""
        sensors = len(self._plan.sensors)
        own: Readings = {
            Reading.MARGIN_DB: np.zeros(sensors),
            Reading.UNGRANTED_UPDATES: np.zeros(sensors, dtype=int),
            Reading.LOSING_GRANTS: np.zeros(sensors, dtype=bool),
        }
        for group in self._groups:
            for name, values in group.readings().items():
                if len(group.members) == sensors:
                    own[name] = values
                else:
                    own.setdefault(name, np.full(sensors, np.nan))[group.members] = values
        reported_percent = own.get(Reading.BATTERY_PERCENT, np.full(sensors, np.nan))
        return self.accounting.readings(elapsed, listening, reported_percent) | own

    def saved_state(self) -> SavedState:
        state = SavedState(self._plan.ids)
        state.add(self.accounting.columns() | columns_of(self._saved_plan))
        for group in self._groups:
            state.add(group.columns(), group.members)
        return state

    def load(self, state: SavedState) -> Restorer:
        """Take over what is known of the sensors that are still here. New ones start cold."""
        restorer = Restorer(state, self._plan)
        self.accounting.load(restorer)
        for group in self._groups:
            restorer.fill(group.columns(), group.members, group.kinds)
            group.loaded()
        return restorer

    def resume(self, state: SavedState, slots: int, rebooted: bool = False, ages_new_sensors: bool = False) -> None:
        """After a restart. The slot in which the state was saved began `slots` ago."""
        is_new, freshness = ~self.load(state).known, self.accounting.freshness
        if self.booked:
            self.booked.skip_numbers()
        self.advance(Elapsed(1, break_slots=1))
        self.skip(slots - 1)
        if not ages_new_sensors:
            freshness.join_now(is_new)
        if rebooted:
            freshness.rebooted()

    def take_over(self, old: "Scheduler") -> None:
        """After a reload."""
        self.load(old.saved_state())
        self._recent_use = old._recent_use
        old_groups = {type(group): group for group in old._groups}
        for group in self._groups:
            if old_group := old_groups.get(type(group)):
                group.take_over(old_group)

    def _add_group(self, group_type: type[G], even_empty: bool = False) -> G | None:
        if not even_empty and not any(sensor.kind in group_type.kinds for sensor in self._plan.sensors):
            return None
        group = group_type(self._plan, self.accounting)
        self._groups.append(group)
        self._group_of |= dict.fromkeys(group.members.tolist(), group)
        return group

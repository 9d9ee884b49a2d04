"""What the scheduler asks of each kind of sensor."""

from dataclasses import replace
from typing import Self

import numpy as np

from aoi_controller.accounting.accounting import Accounting
from aoi_controller.accounting.freshness import Elapsed
from aoi_controller.arrays import Floats, Ints, places_of
from aoi_controller.columns import Columns, columns_of
from aoi_controller.events import Batch, Notice, Refusal, Report, Schedule, Update
from aoi_controller.kinds import Kind
from aoi_controller.plan import Plan
from aoi_controller.readings import Readings


class Group:
    """Commands a cell's sensors of one kind. Each step does nothing until a kind of group overrides it.

    Events and the accounting go by a sensor's number in the plan. A group's own arrays go by its row in the group.
    The steps of a slot are listed here in the order in which they come.
    """

    kinds: tuple[Kind, ...]  # of its members
    uses_subchannels = True

    def __init__(self, plan: Plan, accounting: Accounting) -> None:
        belongs = np.array([sensor.kind in self.kinds for sensor in plan.sensors], dtype=bool)
        self.members: Ints = belongs.nonzero()[0]
        self._accounting = accounting
        self._plan = replace(plan, sensors=tuple(plan.sensors[sensor] for sensor in self.members.tolist()))
        self._row_of: Ints = np.where(belongs, belongs.cumsum() - 1, -1)
        self._own: Ints | slice = slice(None) if belongs.all() else self.members  # a slice copies nothing

    def open(self, renumbered: bool) -> None:
        """A slot begins. `renumbered`: its number does not follow from the last."""

    def prepare(self) -> None:
        """The slot's reports are awaited, so there is time for any work that needs none of them."""

    def report(self, event: Report | Batch, slot: int) -> Refusal | None:
        """Channel reports have come, which may be from other groups' sensors too."""
        return None

    def decide(self, schedule: Schedule, taken: list[int]) -> list[int]:
        """Add commands to the schedule. Other groups have the subchannels `taken`; returns those that this one has."""
        return []

    def learn(self) -> None:
        """The schedule has gone out, so there is time to account for it."""

    def update(self, event: Update, slot: int, slots_ago: int) -> None:
        """News of a member's sample, `slots_ago` before the current `slot`. Its age is lowered afterwards."""

    def notice(self, event: Notice, into_slot_s: float) -> Refusal | None:
        """A network server has news of a member."""
        return None

    def close(self, elapsed: Elapsed) -> None:
        """Slots have ended, and the accounting is about to advance."""

    def advance(self, slots: int, excess_age: Floats) -> None:
        """The accounting has advanced: over those slots, the members' ages stood `excess_age` above their limits."""

    def skip(self, slots: int) -> None:
        """So many slots' worth of time has passed outside any slot, as when the controller was down."""

    @property
    def awaited(self) -> int:
        """How many reports of this slot have yet to come."""
        return 0

    @property
    def answered(self) -> bool:
        """Whether each of this slot's grants has its update."""
        return True

    @property
    def overloaded(self) -> bool:
        """Whether the group knows that its members' limits cannot fit."""
        return False

    def idle_slots(self, slot: int) -> int:
        """How many slots after this one hold nothing to decide, unless a packet comes."""
        return 0

    def readings(self) -> Readings:
        """Figures that only this kind of sensor has, for each member. NaN where unknown."""
        return {}

    def columns(self) -> Columns:
        """Its saved state, and that of its parts."""
        return columns_of(self)

    def loaded(self) -> None:
        """The columns have been filled in, perhaps under other settings."""

    def take_over(self, old: Self) -> None:
        """After a reload, with the columns loaded: carry on with what is under way, which is not saved."""

    def _rows_in(self, old: Self) -> Ints:
        """Each member's row in the old group, or -1 if it is new there or is commanded in another way now."""
        if self._plan.timing.duration_s != old._plan.timing.duration_s:
            return np.full(len(self.members), -1)
        return places_of([one.settings for one in self._plan.sensors], [one.settings for one in old._plan.sensors])

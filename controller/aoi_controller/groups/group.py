"""What the scheduler asks of each group of sensors that it commands in one way."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from aoi_controller.accounting.accounting import Accounting
from aoi_controller.arrays import Columns, Floats, Ints
from aoi_controller.events import Update
from aoi_controller.plan import Kind, Plan


class Group(ABC):
    """Events and the books go by a sensor's number in the plan; a group's own arrays, by its row in the group."""

    wakes: tuple[Kind, ...]  # of its members
    tied_to_limit: tuple[str, ...] = ()  # columns that start afresh when a sensor's limit or waking changes

    def __init__(self, plan: Plan, accounting: Accounting) -> None:
        belongs = np.array([sensor.wakes in self.wakes for sensor in plan.sensors])
        self.members: Ints = belongs.nonzero()[0]
        self._accounting = accounting
        self._plan = replace(plan, sensors=tuple(plan.sensors[sensor] for sensor in self.members.tolist()))
        self._row_of: Ints = np.where(belongs, belongs.cumsum() - 1, -1)
        self._own: Ints | slice = slice(None) if belongs.all() else self.members  # a slice copies nothing

    @abstractmethod
    def columns(self) -> Columns:
        """Its state, with a value for each member."""

    def cell_columns(self) -> Columns:
        """Its state that belongs to no one sensor."""
        return {}

    def restored(self, downtime_slots: int) -> None:  # noqa: B027
        """The columns have been filled in from an earlier run."""

    def open(self, renumbered: bool) -> None:  # noqa: B027
        """A slot begins. `renumbered`: its number does not follow from the last."""

    def update(self, event: Update, slot: int, slots_ago: int) -> None:  # noqa: B027
        """News of a member's sample, `slots_ago` before the current `slot`. The ledger hears of it next."""

    def close(self, slots: int) -> None:  # noqa: B027
        """`slots` have ended, and the books are about to be made up."""

    @abstractmethod
    def advance(self, slots: int, excess_age: Floats) -> None:
        """The books are made up: over those slots, the members' ages stood `excess_age` above their limits in all."""

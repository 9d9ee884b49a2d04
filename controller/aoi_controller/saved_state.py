"""A copy of all that a cell knows, and how it is fitted to a plan that may have changed since."""

from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np

from aoi_controller.arrays import Bools, Floats, Ints, places_of
from aoi_controller.columns import SLOT_POWERS, Column, Columns, Resets, columns_of
from aoi_controller.kinds import KINDS, Kind
from aoi_controller.plan import Plan


@dataclass(frozen=True)
class SavedState:
    """Arrays by their columns' keys. Those in `columns` have a value for each of `ids`, along their last axis."""

    ids: list[str]
    columns: dict[str, Floats] = field(default_factory=dict)
    cell: dict[str, Floats] = field(default_factory=dict)  # what belongs to no one sensor
    counted_to_s: float = 0.0  # by the wall clock, the moment of its ages; needed only if it lacks `last_seen_s`

    def add(self, columns: Columns, sensors: Ints | slice = slice(None)) -> None:
        """Copy in columns that have values for these sensors alone."""
        for column, values in columns.items():
            if column.key in self.columns or column.key in self.cell:
                raise KeyError(f"two columns are declared as {column.key!r}")
            if column.whole_cell:
                self.cell[column.key] = values.copy()
            else:
                self.columns[column.key] = np.zeros((*values.shape[:-1], len(self.ids)))
                self.columns[column.key][..., sensors] = values


class SavedPlan:
    """The part of a plan that is saved with the state, so that the next start can tell what has changed."""

    limit_slots: Annotated[Floats, Column("limit_slots", "slots")]
    wakes: Annotated[Floats, Column("wakes", "code")]  # its kind's
    slot_s: Annotated[Floats, Column("slot_duration_s", "s", whole_cell=True)]

    def __init__(self, plan: Plan) -> None:
        self.limit_slots = plan.limit_slots
        self.wakes = np.array([sensor.kind.code for sensor in plan.sensors], dtype=float)
        self.slot_s = np.array([plan.timing.duration_s])


class Restorer:
    """Fills a plan's columns from a saved state.

    Sensors are matched by id, and a new one starts cold. What was counted in slots is converted to the plan's slots.
    """

    def __init__(self, state: SavedState, plan: Plan) -> None:
        self._state = _completed(state, float(state.cell.get("slot_duration_s", [plan.timing.duration_s])[0]))
        self._places = places_of(plan.ids, state.ids)
        self.known: Bools = self._places >= 0
        now, self._before = SavedPlan(plan), SavedPlan(plan)
        self._before.wakes[:] = KINDS["every_slot"].code  # the only way to wake in the first release
        self._slot_ratio = 1.0  # the saved slot's length over this plan's, which a state that lacks it leaves at 1
        self.fill(columns_of(self._before))
        self._slot_ratio = self._before.slot_s.item() / now.slot_s.item()
        self._same_limit = (self._before.limit_slots == now.limit_slots) & (self._before.wakes == now.wakes)
        self._same_limit &= self._slot_ratio == 1

    def fill(self, columns: Columns, sensors: Ints | slice = slice(None), kinds: tuple[Kind, ...] = ()) -> None:
        """The columns have values for `sensors`. With `kinds`, only sensors that were of those kinds are restored."""
        kept = self.known[sensors]
        if kinds:
            kept = kept & np.isin(self._before.wakes[sensors], [kind.code for kind in kinds])
        for column, values in columns.items():
            if column.whole_cell:
                self._copy_whole(column, values)
            elif column.resets is Resets.WITH_LIMIT:
                self._copy(column, values, self._places[sensors], kept & self._same_limit[sensors])
            else:
                self._copy(column, values, self._places[sensors], kept)

    def _copy(self, column: Column, values: Floats, places: Ints, kept: Bools) -> None:
        saved = self._state.columns.get(column.key)
        if saved is not None and saved.shape[:-1] == values.shape[:-1]:  # or the subchannels have changed
            values[..., kept] = saved[..., places[kept]] * self._slot_ratio ** SLOT_POWERS.get(column.unit, 0)

    def _copy_whole(self, column: Column, values: Floats) -> None:
        saved = self._state.cell.get(column.key)
        if saved is not None and saved.shape == values.shape:
            values[:] = saved


def _completed(state: SavedState, slot_s: float) -> SavedState:
    """With the columns that earlier releases did not save, where others imply them."""
    columns = state.columns
    if "pause_slots" in columns or not {"closing_age_slots", "slots", "silent_slots"} <= columns.keys():
        return state
    has_delivered = np.maximum(columns.get("has_delivered", 0), columns["closing_age_slots"] < columns["slots"])
    unheard_slots = np.maximum(columns["silent_slots"], 0)
    if "clock_s" in columns:  # LoRaWAN devices, whose last sample is known
        unheard_slots = (columns["clock_s"] - columns.get("sampled_at_s", 0)) / slot_s
    implied = {
        "has_delivered": has_delivered,
        "has_been_heard": has_delivered,
        "pause_slots": unheard_slots - columns["silent_slots"],
        "last_seen_s": state.counted_to_s - columns["closing_age_slots"] * slot_s,
    }
    return replace(state, columns=columns | implied)

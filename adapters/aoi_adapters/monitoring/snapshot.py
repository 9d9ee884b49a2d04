"""A consistent copy of the cell's figures, which other threads can render without holding up the slots."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from aoi_controller.accounting.health_monitor import Health
from aoi_controller.arrays import Readings
from aoi_controller.cell import Cell, Counts
from aoi_controller.plan import Plan

_TOTALS = ("energy_j", "grants", "losses", "downlinks", "rejoins")  # the readings that are exported as counters
_HEALTH_NAMES = np.array([health.name.lower() for health in Health], dtype=object)


@dataclass(frozen=True)
class Origin:
    """Each sensor's lifetime totals when this process began.

    After a crash a total falls back to the last checkpoint. Prometheus would read the fall as a reset, and count
    the whole total again. So exported counters count from here.
    """

    ids: list[str]
    totals: Readings
    highest: Readings  # that they have reached since

    @classmethod
    def of(cls, cell: Cell, now: float) -> Self:
        totals = {name: column for name, column in cell.readings(now).items() if name in _TOTALS}
        return cls(cell.plan.ids, totals, dict(totals))

    def for_sensors(self, ids: list[str]) -> Self:
        """After a reload. A sensor that is added starts from nothing."""
        places = places_of(ids, self.ids)
        totals, highest = (
            {name: np.where(places < 0, 0, column[places]) for name, column in columns.items()}
            for columns in (self.totals, self.highest)
        )
        return type(self)(ids, totals, highest)

    def counters(self, readings: Readings) -> Readings:
        """They never fall, although `losses` does when a packet that was given up turns out to be only late."""
        for name in self.totals:
            self.highest[name] = np.maximum(self.highest[name], readings[name])
        return {name: self.highest[name] - total for name, total in self.totals.items()}


@dataclass(frozen=True)
class Snapshot:
    """The cell and its sensors at one moment."""

    plan: Plan
    slot: int
    counts: Counts
    overloaded: bool
    overdue_slots: int  # for which the cell has stood still
    sensors: Readings  # NaN where unknown
    counters: Readings  # the totals among them, since this process began
    gateway_silent: bool = False
    second_controller: bool = False

    @classmethod
    def of(cls, cell: Cell, now: float, origin: Origin | None = None, **troubles: bool) -> Self:
        sensors, plan = cell.readings(now), cell.plan
        seconds = np.maximum(cell.scheduler.age_tracker.slots, 1) * plan.timing.duration_s
        sensors["mean_draw_w"] = sensors["energy_j"] / seconds
        overloaded, overdue_slots = cell.scheduler.overloaded(), cell.overdue_slots(now)
        counters = origin.counters(sensors) if origin else {}
        return cls(plan, cell.slot, replace(cell.counts), overloaded, overdue_slots, sensors, counters, **troubles)

    def status_json(self, cell_name: str, ready: bool) -> bytes:
        readings = self.sensors | {"health": _HEALTH_NAMES[self.sensors["health"]]}
        columns = {name: _listed(column) for name, column in readings.items()}
        columns["wakes"] = [sensor.wakes for sensor in self.plan.sensors]
        rows = map(_row_type(*columns), *columns.values())
        return msgspec.json.encode(
            {
                "cell": cell_name,
                "slot": self.slot,
                "slot_duration_s": self.plan.timing.duration_s,
                "policy": self.plan.policy,
                "ready": ready,
                "overloaded": self.overloaded,
                "overdue_slots": self.overdue_slots,
                "gateway_silent": self.gateway_silent,
                "second_controller": self.second_controller,
                "sensors": dict(zip(self.plan.ids, rows, strict=True)),
            }
        )


def places_of(ids: list[str], among: list[str]) -> NDArray[np.intp]:
    """Each id's place in the other list, or -1."""
    place = {sensor_id: index for index, sensor_id in enumerate(among)}
    return np.array([place.get(sensor_id, -1) for sensor_id in ids], dtype=np.intp)


def _listed(column: NDArray[Any]) -> list[Any]:
    """What is unknown becomes UNSET, which leaves its key out of the JSON."""
    if column.dtype == float and (unknown := np.isnan(column)).any():
        column = column.astype(object)
        column[unknown] = msgspec.UNSET
    values: list[Any] = column.tolist()
    return values


@cache
def _row_type(*names: str) -> type[msgspec.Struct]:
    return msgspec.defstruct("Sensor", names, gc=False)

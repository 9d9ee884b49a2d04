"""What the page shows of one moment. Sorting and searching happen here, so that a phone is sent only a screenful."""

from functools import cached_property
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.monitoring.timeline import COLUMNS, Past
from aoi_controller.accounting.health_monitor import Health
from aoi_controller.arrays import Floats, Ints

ROWS = 25
# Worst first. Unknown: we could not hear it if it were well. Settling: its mean is high, but it is too soon to tell.
_STATES = ("unknown", "silent", "unreachable", "unresponsive", "over_limit", "waiting", "settling", "fresh")
_FIGURES = (
    "age_slots",
    "recent_mean_age_slots",
    "limit_slots",
    "grants",
    "losses",
    "mean_current_ua",
    "mean_draw_w",
    "battery_days",
    "battery_percent",
    "interval_s",
    "asked_interval_s",
    "rssi_dbm",
)


class Question(msgspec.Struct):
    """What a page asks for: which rows, in which order, and which sensor to plot."""

    find: str = ""
    order: Literal["worst", "battery", "loss", "config"] = "worst"
    start: Annotated[int, msgspec.Meta(ge=0)] = 0
    sensor: str = ""  # the one to plot; if there is no such sensor, the first row


class Overview:
    """Answers every page's questions about one snapshot."""

    def __init__(self, cell_name: str, ready: bool, snapshot: Snapshot, past: Past) -> None:
        self._plan, self._past, self._ids = snapshot.plan, past, snapshot.plan.ids
        self._readings = readings = snapshot.sensors.copy()
        unheard = readings["updates"] == 0
        self._share = readings["recent_mean_age_slots"] / readings["limit_slots"]
        holds = [
            not ready or snapshot.gateway_silent,
            *(readings["health"] == health for health in (Health.SILENT, Health.UNREACHABLE, Health.UNRESPONSIVE)),
            readings["over_limit"],
            unheard,
            self._share > 1.1,
        ]
        self._states = np.select(holds, range(len(holds)), len(holds))
        for name in ("mean_current_ua", "mean_draw_w", "battery_days"):  # an absent sensor must not seem to save
            readings[name] = np.where(unheard, np.nan, readings[name])
        self._battery: Floats = readings.get("battery_percent", readings["battery_days"])
        self._orders: dict[str, Ints] = {}
        self._cell = msgspec.Raw(msgspec.json.encode(self._describe(cell_name, ready, snapshot)))

    def answer(self, question: Question) -> bytes:
        """As JSON, with null for what is unknown."""
        order = self._order(question.order)
        if wanted := question.find.strip().casefold():
            order = order[np.array([wanted in name for name in self._folded_ids])[order]]
        start = min(question.start, max(len(order) - 1, 0)) // ROWS * ROWS
        rows = order[start : start + ROWS].tolist()
        try:
            chosen = self._ids.index(question.sensor)
        except ValueError:
            chosen = rows[0] if rows else self._order("worst").item(0)
        return msgspec.json.encode(
            {
                "cell": self._cell,
                "table": {"found": len(order), "start": start, "step": ROWS, "rows": list(map(self._row, rows))},
                "chosen": self._row(chosen) | {"deliveries": self._deliveries(chosen)},
            }
        )

    def _describe(self, name: str, ready: bool, snapshot: Snapshot) -> dict[str, Any]:
        plan, known = self._plan, np.isfinite(self._battery)
        return {
            "name": name,
            "sensors": len(self._ids),
            "lorawan": "downlinks" in self._readings,
            "clock": plan.timing.clock,
            "slot": snapshot.slot,
            "slot_duration_s": plan.timing.duration_s,
            "overdue_slots": snapshot.overdue_slots,
            "troubles": {
                "no_broker": not ready,
                "gateway_silent": snapshot.gateway_silent,
                "second_controller": snapshot.second_controller,
                "overloaded": snapshot.overloaded,
            },
            "states": dict(zip(_STATES, np.bincount(self._states, minlength=len(_STATES)).tolist(), strict=True)),
            "has_grants": any(sensor.wakes in ("every_slot", "to_report") for sensor in plan.sensors),
            "has_batteries": bool(known.any() or np.isfinite(snapshot.sensors["battery_days"]).any()),
            "batteries": int(known.sum()),
            "first_to_die": self._row(int(np.nanargmin(self._battery))) if known.any() else None,
            "picture": self._picture(),
        }

    def _picture(self) -> dict[str, Any]:
        # In a quiet cell a column holds as many slots as bring about one packet.
        column_slots = max(int(1 / self._plan.least_rate.sum()), 1)
        marks = self._past.marks(column_slots)
        names = {sensor: place for place, sensor in enumerate(dict.fromkeys(mark.sensor for mark in marks))}
        return {
            "columns": COLUMNS,
            "column_slots": column_slots,
            "first_column": min(max(self._past.column_of(self._past.known_from, column_slots), 0), COLUMNS),
            "subchannels": 0 if "downlinks" in self._readings else self._plan.subchannels,
            "ids": [self._ids[sensor] for sensor in names],
            "marks": [(mark.column, mark.subchannel, names[mark.sensor], int(mark.heard)) for mark in marks],
        }

    def _order(self, by: str) -> Ints:
        if by not in self._orders:
            readings = self._readings
            keys = {  # the last counts most; in tenths of a limit, rows do not trade places at every turn
                "worst": (self._battery, -self._share.round(1), self._states),
                "battery": (self._battery,),
                "loss": (-readings["losses"] / np.maximum(readings["grants"], 1),),
                "config": (np.zeros(len(self._ids)),),
            }
            self._orders[by] = np.lexsort(keys[by])
        return self._orders[by]

    def _row(self, sensor: int) -> dict[str, Any]:
        about = {"id": self._ids[sensor], "wakes": self._plan.sensors[sensor].wakes}
        figures = {name: self._readings[name].item(sensor) for name in _FIGURES if name in self._readings}
        return about | {"state": _STATES[self._states[sensor]]} | figures

    def _deliveries(self, sensor: int) -> list[tuple[int, int]]:
        """A sample from this very slot lowers the age only when the slot ends."""
        age_slots = self._readings["age_slots"][sensor]
        return [(arrived, sampled) for arrived, sampled in self._past.deliveries(sensor) if sampled >= age_slots]

    @cached_property
    def _folded_ids(self) -> list[str]:
        return [sensor_id.casefold() for sensor_id in self._ids]

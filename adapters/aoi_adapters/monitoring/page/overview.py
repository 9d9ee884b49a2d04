"""What the page shows of one moment. Sorting and searching happen here, so that a phone is sent only a screenful."""

import unicodedata
from functools import cached_property
from itertools import islice
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.monitoring.timeline import COLUMNS, RecentPackets
from aoi_adapters.units import lifetime
from aoi_controller.accounting.sensor_state import SensorState
from aoi_controller.arrays import Floats, Ints
from aoi_controller.readings import Reading

ROWS = 25
_EXAMPLES = 5  # devices named in a notice; /status has them all
_FIGURES = (
    Reading.AGE_SLOTS,
    Reading.MAX_AGE_SLOTS,
    Reading.STALE,
    Reading.LAST_SEEN,
    Reading.RECENT_MEAN_AGE_SLOTS,
    Reading.LIMIT_SLOTS,
    Reading.VIRTUAL_QUEUE,
    Reading.GRANTS,
    Reading.LOSSES,
    Reading.MEAN_CURRENT_UA,
    Reading.MEAN_DRAW_W,
    Reading.BATTERY_PERCENT,
    Reading.BATTERY_V,
    Reading.BATTERY_LOW,
    Reading.INTERVAL_S,
    Reading.ASKED_INTERVAL_S,
    Reading.RSSI_DBM,
    Reading.SPREADING_FACTOR,
    Reading.SPARE_SNR_DB,
)


class Question(msgspec.Struct):
    """What a page asks for: which rows, in which order, and which sensor to plot."""

    find: str = ""
    order: Literal["worst", "battery", "loss", "config"] = "worst"
    start: Annotated[int, msgspec.Meta(ge=0)] = 0
    sensor: str = ""  # the one to plot; if none is named, the first row


class Overview:
    """Answers every page's questions about one snapshot."""

    def __init__(self, cell_name: str, snapshot: Snapshot, recent: RecentPackets) -> None:
        self._snapshot, self._recent, self._ids = snapshot, recent, snapshot.plan.ids
        self._orders: dict[str, Ints] = {}
        self._cell = msgspec.Raw(msgspec.json.encode(self._describe(cell_name)))

    def answer(self, question: Question, with_reading: bool) -> bytes:
        """As JSON, with null for what is unknown."""
        order = self._order(question.order)
        if wanted := _folded(question.find.strip()):
            order = order[np.array([wanted in text for text in self._searchable], dtype=bool)[order]]
        start = min(question.start, max(len(order) - 1, 0)) // ROWS * ROWS
        rows = order[start : start + ROWS].tolist()
        chosen = self._place_of(question.sensor) if question.sensor else next(iter(rows), None)
        return msgspec.json.encode(
            {
                "cell": self._cell,
                "table": {"found": len(order), "start": start, "step": ROWS, "rows": list(map(self._row, rows))},
                "chosen": None if chosen is None else self._chosen(chosen, with_reading),
            }
        )

    def _describe(self, name: str) -> dict[str, Any]:
        snapshot, plan = self._snapshot, self._snapshot.plan
        lowest = snapshot.lowest_battery
        slow = np.flatnonzero(np.isfinite(snapshot.column(Reading.SPARE_SNR_DB)))
        unlisted = (f"{label} ({dev_eui})" if label else dev_eui for dev_eui, label in snapshot.unlisted.items())
        return {
            "name": name,
            "sensors": len(self._ids),
            "lorawan": plan.is_lorawan,
            "policy": plan.policy,
            "clock": plan.timing.clock,
            "slot": snapshot.slot,
            "slot_duration_s": plan.timing.duration_s,
            "overdue_slots": snapshot.overdue_slots,
            "troubles": [
                {"key": one.key, "title": one.title, "advice": snapshot.advice(one)} for one in snapshot.troubles
            ],
            "states": {state.name.lower(): count for state, count in snapshot.state_counts.items()},
            "stale": int(snapshot.sensors[Reading.STALE].sum()),
            "has_grants": plan.has_reporters,
            "has_batteries": plan.is_lorawan or any(sensor.radio.battery_mah for sensor in plan.sensors),
            "batteries": int(np.isfinite(snapshot.battery_left).sum()),
            "first_to_die": None if lowest is None else self._row(lowest),
            "draw_w": float(snapshot.sensors[Reading.MEAN_DRAW_W].sum()),
            "unlisted": {"count": len(snapshot.unlisted), "examples": list(islice(unlisted, _EXAMPLES))},
            "slow": {"count": len(slow), "examples": list(map(self._label, slow[:_EXAMPLES]))},
            "picture": self._picture() if self._ids else None,
        }

    def _picture(self) -> dict[str, Any]:
        plan = self._snapshot.plan
        # In a quiet cell a column holds as many slots as bring about one packet.
        column_slots = max(int(1 / plan.least_rate.sum()), 1)
        marks = self._recent.marks(column_slots)
        places = {sensor: place for place, sensor in enumerate(dict.fromkeys(mark.sensor for mark in marks))}
        return {
            "columns": COLUMNS,
            "column_slots": column_slots,
            "first_column": min(max(self._recent.column_of(self._recent.known_from, column_slots), 0), COLUMNS),
            "subchannels": 0 if plan.is_lorawan else plan.subchannels,
            "ids": [self._ids[sensor] for sensor in places],
            "marks": [(mark.column, mark.subchannel, places[mark.sensor], int(mark.heard)) for mark in marks],
        }

    def _order(self, by: str) -> Ints:
        if by not in self._orders:
            snapshot, readings = self._snapshot, self._snapshot.sensors
            # In tenths of a limit, so that rows do not trade places every second.
            staleness = (readings[Reading.RECENT_MEAN_AGE_SLOTS] / readings[Reading.LIMIT_SLOTS]).round(1)
            keys = {  # the last counts most
                "worst": (
                    snapshot.battery_left,
                    -staleness,
                    snapshot.states,
                    ~readings[Reading.STALE],
                    snapshot.problems,
                ),
                "battery": (self._battery_rank, snapshot.column(Reading.BATTERY_LOW) != 1),
                "loss": (-self._loss,),
                "config": (np.zeros(len(self._ids)),),
            }
            self._orders[by] = np.lexsort(keys[by])
        return self._orders[by]

    def _row(self, sensor: int) -> dict[str, Any]:
        readings = self._snapshot.sensors
        days_left = self._snapshot.column(Reading.BATTERY_DAYS_LEFT).item(sensor)
        return {
            "id": self._ids[sensor],
            "label": self._label(sensor),
            "wakes": self._snapshot.plan.sensors[sensor].wakes,
            "state": SensorState(self._snapshot.states[sensor]).name.lower(),
            "heard": bool(np.isfinite(self._snapshot.last_seen_s[sensor])),
            "loss": self._loss.item(sensor),
            "battery_left": lifetime(days_left) if np.isfinite(days_left) else None,
            **{name: readings[name].item(sensor) for name in _FIGURES if name in readings},
        }

    def _place_of(self, sensor_id: str) -> int | None:
        """A DevEUI is written in either case, so an id that differs only in case will do, if there is just one."""
        if sensor_id in self._ids:
            return self._ids.index(sensor_id)
        wanted = sensor_id.lower()
        alike = [place for place, one in enumerate(self._ids) if one.lower() == wanted]
        return alike[0] if len(alike) == 1 else None

    def _chosen(self, sensor: int, with_reading: bool) -> dict[str, Any]:
        # A sample from this very slot lowers the age only when the slot ends.
        age_slots = self._snapshot.sensors[Reading.AGE_SLOTS][sensor]
        deliveries = [
            (arrived, sampled) for arrived, sampled in self._recent.deliveries(sensor) if sampled >= age_slots
        ]
        return self._row(sensor) | {
            "deliveries": deliveries,
            "reading": self._recent.reading(sensor) if with_reading else None,
            "reading_withheld": not with_reading,
        }

    def _label(self, sensor: int) -> str:
        return self._snapshot.names[sensor] or self._ids[sensor]

    @cached_property
    def _battery_rank(self) -> Floats:
        """Days left. Where only a charge is known, as for a silent device, the days that others get from as much."""
        days, percent = map(self._snapshot.column, (Reading.BATTERY_DAYS_LEFT, Reading.BATTERY_PERCENT))
        has_both = np.isfinite(days) & (percent > 0)
        days_per_point = np.median(days[has_both] / percent[has_both]) if has_both.any() else 1
        return np.where(np.isfinite(days), days, percent * days_per_point)

    @cached_property
    def _loss(self) -> Floats:
        """The share lost. A LoRaWAN device's empty frames are left out."""
        readings = self._snapshot.sensors
        if Reading.SAMPLE_LOSS in readings:
            return readings[Reading.SAMPLE_LOSS]
        share: Floats = readings[Reading.LOSSES] / np.where(
            readings[Reading.GRANTS] > 0, readings[Reading.GRANTS], np.nan
        )
        return share

    @cached_property
    def _searchable(self) -> list[str]:
        pairs = zip(self._ids, self._snapshot.names, strict=True)
        return [_folded(f"{sensor_id}\n{name or ''}") for sensor_id, name in pairs]


def _folded(text: str) -> str:
    """Without case or accents, so that "zurich" finds "Zürich" however its ü is encoded."""
    if not text.isascii():
        text = "".join(one for one in unicodedata.normalize("NFKD", text) if not unicodedata.combining(one))
    return text.casefold()

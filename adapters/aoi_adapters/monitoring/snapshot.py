"""A consistent copy of the cell's figures, for other threads to render at their leisure."""

from dataclasses import dataclass, replace
from typing import Any, Self

import msgspec
import numpy as np

from aoi_controller.cell import Cell, Counts
from aoi_controller.links import Health
from aoi_controller.plan import Plan

_HEALTH_NAMES = [health.name.lower() for health in Health]


@dataclass(frozen=True)
class Snapshot:
    plan: Plan
    slot: int
    counts: Counts
    overloaded: bool
    idle_s: float  # how long a gateway radio has owed us the next slot
    sensors: dict[str, np.ndarray]

    @classmethod
    def of(cls, cell: Cell, now: float) -> Self:
        scheduler, timing = cell.scheduler, cell.plan.timing
        ledger, links = scheduler.ledger, scheduler.links
        slots = np.maximum(ledger.slots, 1)
        sensors = {
            "age_slots": ledger.age_slots.astype(int),
            "mean_age_slots": ledger.age_sum / slots,
            "recent_mean_age_slots": ledger.recent_age_slots.copy(),
            "limit_slots": ledger.limit_slots,
            "over_limit": ledger.over_limit(),
            "virtual_queue": ledger.virtual_queue.copy(),
            "mean_power_w": scheduler.power_sum_w / slots,
            "energy_j": scheduler.energy_j.copy(),
            "grants": links.grants.astype(int),
            "updates": links.updates.astype(int),
            "losses": links.losses.astype(int),
            "margin_db": links.margin_db.copy(),
            "online": links.health == 0,
            "health": links.health.copy(),
        }
        waiting = cell.started and timing.clock == "gateway"
        idle_s = max(now - cell.opened_at - timing.duration_s, 0) if waiting else 0.0
        return cls(cell.plan, cell.slot, replace(cell.counts), scheduler.overloaded(), idle_s, sensors)

    def status_json(self, cell_name: str, ready: bool) -> bytes:
        columns: dict[str, list[Any]] = {name: column.tolist() for name, column in self.sensors.items()}
        columns["health"] = [_HEALTH_NAMES[health] for health in columns["health"]]
        rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
        return msgspec.json.encode(
            {
                "cell": cell_name,
                "slot": self.slot,
                "slot_duration_s": self.plan.timing.duration_s,
                "policy": self.plan.policy,
                "ready": ready,
                "overloaded": self.overloaded,
                "sensors": dict(zip(self.plan.ids, rows, strict=True)),
            }
        )

"""Whether each sensor is still there, and within reach."""

from enum import IntEnum
from typing import Annotated

import numpy as np

from aoi_controller.accounting.freshness import Elapsed, Freshness
from aoi_controller.arrays import Floats, Ints
from aoi_controller.columns import Column
from aoi_controller.plan import Plan

# Fewer would flag a poor link by chance: one that loses half its packets loses 20 in a row once in a million.
UNRESPONSIVE_AFTER_LOSSES = 20


class Health(IntEnum):
    """Why a sensor is offline, if it is."""

    OK = 0
    SILENT = 1  # sends no reports; or, if it never reports, no data
    UNREACHABLE = 2  # reports, but no power within its range carries a packet; or no interval keeps its limits
    UNRESPONSIVE = 3  # is granted, but no update arrives; or it keeps an interval of its own


class HealthMonitor:
    """Decides when a sensor is silent, unreachable or unresponsive, from what its group has heard of it."""

    _losses_in_a_row: Annotated[Floats, Column("losses_in_a_row", "count")]

    def __init__(self, plan: Plan, freshness: Freshness) -> None:
        self._freshness = freshness
        # A sensor need not report more often than it samples.
        self._timeout_slots = np.maximum(plan.timing.offline_after_slots, 2 * plan.limit_slots)
        self._losses_in_a_row = np.zeros(len(plan.sensors))
        self._findings = np.zeros(len(plan.sensors), dtype=np.intp)

    def lost(self, sensor: int) -> None:
        self._losses_in_a_row[sensor] += 1

    def answered(self, sensor: int) -> None:
        self._losses_in_a_row[sensor] = 0

    def losses_in_a_row(self, sensor: int) -> float:
        return self._losses_in_a_row.item(sensor)

    def find(self, sensor: int, health: Health) -> None:
        """Its group has judged a sensor whose data still arrives."""
        self._findings[sensor] = health

    def outage(self, elapsed: Elapsed) -> Ints:
        """Why each sensor's data does not arrive, or `Health.OK`."""
        health = (self._losses_in_a_row >= UNRESPONSIVE_AFTER_LOSSES) * int(Health.UNRESPONSIVE)
        health[self._freshness.unreachable_slots(elapsed) > self._timeout_slots] = int(Health.UNREACHABLE)
        health[self._freshness.overdue_slots(elapsed) > self._timeout_slots] = int(Health.SILENT)
        return health

    def health(self, elapsed: Elapsed) -> Ints:
        outage = self.outage(elapsed)
        return np.where(outage, outage, self._findings)

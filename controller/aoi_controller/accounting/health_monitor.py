"""Whether each sensor is still there, and within reach."""

from enum import IntEnum
from typing import Annotated

import numpy as np

from aoi_controller.arrays import Floats, Ints
from aoi_controller.columns import Column
from aoi_controller.plan import Plan

# Fewer would flag a poor link by chance: one that loses half its packets loses 20 in a row once in a million.
UNRESPONSIVE_AFTER_LOSSES = 20


class Health(IntEnum):
    """Why a sensor is offline, if it is."""

    OK = 0
    SILENT = 1  # sends no reports; or, if it never reports, no packets
    UNREACHABLE = 2  # reports, but no power within its range carries a packet; or no interval keeps its limit
    UNRESPONSIVE = 3  # is granted, but no update arrives; or it keeps an interval of its own


class HealthMonitor:
    """Decides when a sensor is silent, unreachable or unresponsive, from what its group has heard of it."""

    losses_in_a_row: Annotated[Floats, Column("losses_in_a_row", "count")]
    # These two run from when the sensor was due, so they are negative while it sleeps.
    silent_slots: Annotated[Floats, Column("silent_slots", "slots")]
    unreachable_slots: Annotated[Floats, Column("unreachable_slots", "slots")]

    def __init__(self, plan: Plan) -> None:
        # A sensor need not report more often than it samples.
        self._timeout_slots = np.maximum(plan.timing.offline_after_slots, 2 * plan.limit_slots)
        # A sleeper that has never been heard may be anywhere in its sleep.
        self._longest_sleep = 2 * plan.limit_slots * [sensor.wakes != "every_slot" for sensor in plan.sensors]
        self.silent_slots = 0 - self._longest_sleep
        self.unreachable_slots = 0 - self._longest_sleep
        self.losses_in_a_row = np.zeros(len(plan.sensors))
        self.finding = np.zeros(len(plan.sensors), dtype=np.intp)  # by a group, of a sensor whose data still arrives
        self.health = np.zeros(len(plan.sensors), dtype=np.intp)

    def resume_after(self, downtime_slots: int) -> None:
        if downtime_slots > 1:  # what became of the sleepers since the checkpoint is unknown
            healthy = (self._longest_sleep > 0) & (self.health_after(0) == 0)
            for count in (self.silent_slots, self.unreachable_slots):
                np.minimum(count, -self._longest_sleep, out=count, where=healthy)
        self.advance(0)

    def discount(self, slots: int) -> None:
        """The last so many slots say nothing about the sensors, because the cell could not have heard them."""
        for count in (self.silent_slots, self.unreachable_slots):
            np.minimum(count, np.maximum(count - slots, -self._longest_sleep), out=count)
        self.resume_after(slots)

    def expect(self, sensor: int, in_slots: float) -> None:
        """The sensor has been heard, and is not due again for so long."""
        self.silent_slots[sensor] = self.unreachable_slots[sensor] = -in_slots

    def advance(self, slots: int) -> None:
        self.silent_slots += slots
        self.unreachable_slots += slots
        self.health = self.health_after(0)

    def health_after(self, slots: int) -> Ints:
        """If nothing were heard for so many more slots."""
        health = self.finding.copy()
        health[self.losses_in_a_row >= UNRESPONSIVE_AFTER_LOSSES] = int(Health.UNRESPONSIVE)
        health[self.unreachable_slots > self._timeout_slots] = int(Health.UNREACHABLE)
        health[self.silent_slots > self._timeout_slots - slots] = int(Health.SILENT)
        return health

"""The three records that every group of sensors writes to."""

import numpy as np

from aoi_controller.accounting.age_tracker import AgeTracker
from aoi_controller.accounting.energy_meter import EnergyMeter
from aoi_controller.accounting.health_monitor import Health, HealthMonitor
from aoi_controller.arrays import Floats, Readings
from aoi_controller.columns import Columns, columns_of
from aoi_controller.plan import Plan


class Accounting:
    """What the cell knows of all its sensors, however they wake. Status, metrics and alerts come from here."""

    def __init__(self, plan: Plan, queue_cap: Floats) -> None:
        self.age_tracker = AgeTracker(plan.limit_slots, queue_cap)
        self.health_monitor = HealthMonitor(plan)
        self.meter = EnergyMeter(plan)
        self.meter.restart_changed(self.age_tracker.slots)

    def columns(self) -> Columns:
        return columns_of(self.meter, self.age_tracker, self.health_monitor)

    def advance(self, slots: int) -> Floats:
        """`slots` have ended. Returns each sensor's age above its limit, summed over them, that counts as debt."""
        self.health_monitor.advance(slots)
        if np.count_nonzero(health := self.health_monitor.health):
            self.age_tracker.suspend_debt(health != self.health_monitor.finding)
            self.meter.leave_out(health == Health.SILENT, slots)
        excess_age = self.age_tracker.advance(slots)
        self.meter.advance(slots, self.age_tracker.slots)
        return excess_age

    def readings(self, overdue_slots: int) -> Readings:
        """As they would stand after `overdue_slots` more in which nothing was heard."""
        health = self.health_monitor.health_after(overdue_slots)
        return {
            **self.age_tracker.readings(overdue_slots),
            **self.meter.readings(self.age_tracker.slots),
            "online": health == Health.OK,
            "health": health,
        }

"""The records that every group of sensors writes to, and the readings that follow from them."""

import numpy as np

from aoi_controller.accounting.age_tracker import AgeTracker
from aoi_controller.accounting.battery_gauge import BatteryGauge
from aoi_controller.accounting.energy_meter import EnergyMeter
from aoi_controller.accounting.health_monitor import Health, HealthMonitor
from aoi_controller.accounting.sensor_state import sensor_states
from aoi_controller.arrays import Bools, Floats, Readings
from aoi_controller.columns import Columns, columns_of
from aoi_controller.plan import Plan


class Accounting:
    """What the cell knows of all its sensors, however they wake. Status, metrics and alerts come from here."""

    def __init__(self, plan: Plan, queue_cap: Floats) -> None:
        self.age_tracker = AgeTracker(plan.limit_slots, queue_cap)
        self.health_monitor = HealthMonitor(plan)
        self.meter = EnergyMeter(plan)
        self._battery_gauge = BatteryGauge(plan, self.meter)
        self.restored()

    def columns(self) -> Columns:
        return columns_of(self.meter, self.age_tracker, self.health_monitor, self._battery_gauge)

    def restored(self) -> None:
        """The columns have been filled in, perhaps under other settings."""
        self.age_tracker.restored()
        self.meter.restart_changed(self.age_tracker.slots)
        self._battery_gauge.restart_replaced(self.age_tracker.slots)
        self.health_monitor.advance(0)

    def resume_after(self, downtime_slots: int, aged: Bools) -> None:
        """Nobody was listening for so long, in which the data of the `aged` sensors grew older."""
        self.age_tracker.resume_after(aged * downtime_slots)
        self.health_monitor.resume_after(downtime_slots)
        self._battery_gauge.add_unmetered(downtime_slots)

    def advance(self, slots: int) -> Floats:
        """`slots` have ended. Returns each sensor's age above its limit, summed over them, that counts as debt."""
        self.health_monitor.advance(slots)
        health = self.health_monitor.health
        if np.count_nonzero(health):
            self.age_tracker.suspend_debt(health != self.health_monitor.finding)
            self.meter.leave_out(health == Health.SILENT, slots)
        if np.count_nonzero(health) or np.count_nonzero(self.meter.updates) < len(health):
            self._battery_gauge.leave_out((health == Health.SILENT) | (self.meter.updates == 0), slots)
        excess_age = self.age_tracker.advance(slots)
        self.meter.advance(slots, self.age_tracker.slots)
        return excess_age

    def readings(self, overdue_slots: int, listening: bool, reported_percent: Floats, wall_s: float | None) -> Readings:
        """As they would stand after `overdue_slots` more in which nothing was heard."""
        ages, meter = self.age_tracker, self.meter
        readings = ages.readings(overdue_slots) | meter.readings(ages.slots)
        health = self.health_monitor.health_after(overdue_slots)
        never_heard = ages.has_delivered == 0
        not_heard = never_heard | ages.stale_from_outage(overdue_slots)
        mean_is_high = ages.is_high(readings["recent_mean_age_slots"])
        days_left = self._battery_gauge.days_left(ages.slots, reported_percent, wall_s)
        return readings | {
            "state": sensor_states(listening, health, readings["over_limit"], not_heard, mean_is_high),
            "online": health == Health.OK,
            "health": health,
            "battery_days_left": np.where(never_heard | (health == Health.SILENT), np.nan, days_left),
        }

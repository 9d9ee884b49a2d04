"""The records that every group of sensors reports to, and the readings that follow from them."""

import numpy as np

from aoi_controller.accounting.age_tracker import AgeTracker
from aoi_controller.accounting.battery_gauge import BatteryGauge
from aoi_controller.accounting.energy_meter import EnergyMeter
from aoi_controller.accounting.freshness import Elapsed, Freshness
from aoi_controller.accounting.health_monitor import Health, HealthMonitor
from aoi_controller.accounting.sensor_state import sensor_states
from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.columns import Columns, columns_of
from aoi_controller.plan import Plan
from aoi_controller.readings import Reading, Readings
from aoi_controller.saved_state import Restorer


class Accounting:
    """What the cell knows of all its sensors, however they wake. Status, metrics and alerts come from here."""

    def __init__(self, plan: Plan, queue_cap: Floats) -> None:
        self.freshness = Freshness(plan)
        self.age_tracker = AgeTracker(self.freshness, plan.limit_slots, queue_cap)
        self.health_monitor = HealthMonitor(plan, self.freshness)
        self.meter = EnergyMeter(plan)
        self._battery_gauge = BatteryGauge(plan, self.meter)
        self._period_slots = 2 * plan.limit_slots
        self._follow_settings()

    def columns(self) -> Columns:
        return self._sums() | self.freshness.columns()

    def load(self, restorer: Restorer) -> None:
        self.freshness.load(restorer)
        restorer.fill(self._sums())
        self._follow_settings()

    def sampled(self, sensor: int, slots_ago: int) -> None:
        """A sample taken `slots_ago` has arrived."""
        age_slots = self.freshness.age_slots.item(sensor)
        if self.freshness.sampled(sensor, slots_ago) and 0 < slots_ago < age_slots:
            self.age_tracker.sampled_late(sensor, age_slots - slots_ago)

    def heard(self, sensor: int | Ints, pause_slots: float) -> None:
        """A packet or a late report has come from this sensor, which is not due again for `pause_slots`."""
        self.freshness.heard(sensor, pause_slots)
        self.freshness.reached(sensor, pause_slots)

    def excuse(self, sensors: Ints) -> None:
        """No decision could have brought a sample from these sensors, so the gap since their last is no debt."""
        excused = np.zeros(len(self._period_slots), dtype=bool)
        excused[sensors] = True
        self.age_tracker.excuse(excused, offline=np.zeros_like(excused))

    def advance(self, elapsed: Elapsed) -> Floats:
        """Returns each sensor's age above its limit, summed over those slots, where it counts as debt."""
        (slots, break_slots, _), freshness = elapsed, self.freshness
        outage = self.health_monitor.outage(elapsed)
        excused = np.logical_or(outage, freshness.is_cut_off(elapsed))
        if slots > 1:
            sampled = freshness.sample_age_slots < freshness.age_slots
            if (sampled & (excused | (self.age_tracker.accrues_debt == 0))).any():
                # This slot's sample ends one gap, and the other slots belong to the next. Each is judged apart.
                rest = Elapsed(slots - 1, min(break_slots, slots - 1))
                return self.advance(Elapsed(1, break_slots - rest.break_slots)) + self.advance(rest)
        if np.count_nonzero(excused):
            self.age_tracker.excuse(excused, offline=outage > 0)
        if break_slots or np.count_nonzero(outage) or np.count_nonzero(self.meter.updates) < len(outage):
            unmetered_slots = np.where(outage == Health.SILENT, slots, break_slots)
            self.meter.leave_out(unmetered_slots)
            self._battery_gauge.leave_out(np.where(self.meter.updates, unmetered_slots, slots))
        excess_age = self.age_tracker.advance(slots)
        freshness.advance(slots, break_slots)
        self.meter.advance(slots, self.age_tracker.slots)
        return excess_age

    def skip(self, slots: int) -> None:
        """So many slots' worth of time has passed outside any slot. It ages the data, but is in no mean."""
        self.freshness.advance(slots, slots)
        self._after_downtime(slots)

    def trust_clock(self) -> None:
        """The wall clock is right, so it says how old the samples from before a reboot are."""
        self._after_downtime(self.freshness.trust_clock())

    def readings(self, elapsed: Elapsed, listening: bool, reported_percent: Floats) -> Readings:
        """As they stand after the time `elapsed`, in which nothing was heard."""
        freshness, ages, slots = self.freshness, self.age_tracker, self.age_tracker.slots
        health = self.health_monitor.health(elapsed)
        excused = (ages.accrues_debt == 0) | freshness.is_cut_off(elapsed)
        readings = freshness.readings(elapsed) | ages.readings(elapsed.slots, excused) | self.meter.readings(slots)
        readings |= {Reading.HEALTH: health, Reading.ONLINE: health == Health.OK}

        never_heard = freshness.has_delivered == 0
        missed_a_sample = excused & (freshness.sample_age_slots + elapsed.slots > self._period_slots)
        not_heard: Bools = never_heard | missed_a_sample | (freshness.age_is_unknown > 0)
        mean_is_high = ages.is_high(readings[Reading.RECENT_MEAN_AGE_SLOTS])
        days_left = self._battery_gauge.days_left(slots, reported_percent, freshness.began_s)
        return readings | {
            Reading.STATE: sensor_states(readings, listening, not_heard, mean_is_high),
            Reading.BATTERY_DAYS_LEFT: np.where(never_heard | (health == Health.SILENT), np.nan, days_left),
        }

    def _sums(self) -> Columns:
        return columns_of(self.meter, self.age_tracker, self.health_monitor, self._battery_gauge)

    def _follow_settings(self) -> None:
        self.meter.restart_changed(self.age_tracker.slots)
        self._battery_gauge.restart_replaced(self.age_tracker.slots)

    def _after_downtime(self, slots: Floats | int) -> None:
        cut_off = self.freshness.is_cut_off(Elapsed())
        self.age_tracker.excuse(cut_off, offline=np.zeros_like(cut_off))
        self._battery_gauge.add_unmetered(slots)

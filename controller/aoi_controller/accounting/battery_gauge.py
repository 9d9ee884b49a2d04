"""How long each sensor's battery has left."""

from datetime import UTC, date, datetime, time
from typing import Annotated

import numpy as np

from aoi_controller.accounting.energy_meter import EnergyMeter
from aoi_controller.arrays import Floats
from aoi_controller.columns import Column
from aoi_controller.plan import Plan

_DAY_S = 86400.0
# A reported level must have fallen this far before its rate is extended. Devices work it out from a voltage, which
# wanders by a few points with the temperature. A smaller fall would give an answer sooner, but a worse one.
_MIN_FALL_PERCENT = 10.0


class BatteryGauge:
    """Counts each battery down from `battery_replaced`, or else from when its sensor was first heard.

    The meter has the charge for the time in which the sensor was heard. Any other time counts at its mean current.
    Where a method takes `slots`, they are each sensor's lifetime.
    """

    _replaced_at_s: Annotated[Floats, Column("battery_replaced_at_s", "s")]  # since 1970; 0: not given
    # The meter's total and the sensor's lifetime when the count began. The second moves on while it is not heard.
    _start_energy_j: Annotated[Floats, Column("battery_start_energy_j", "J")]
    _start_slots: Annotated[Floats, Column("battery_start_slots", "slots")]
    _unmetered_slots: Annotated[Floats, Column("battery_unmetered_slots", "slots")]  # since it was first heard

    def __init__(self, plan: Plan, meter: EnergyMeter) -> None:
        self._meter, self._slot_s = meter, plan.timing.duration_s
        self._configured_at_s = np.array([_midnight_s(sensor.battery_replaced) for sensor in plan.sensors])
        self._replaced_at_s = self._configured_at_s.copy()
        self._start_energy_j, self._start_slots, self._unmetered_slots = np.zeros((3, len(plan.sensors)))

    def restart_replaced(self, slots: Floats) -> None:
        """Begin a new count for each sensor whose date has changed since its state was saved."""
        changed = (self._configured_at_s != self._replaced_at_s) & (self._configured_at_s > 0)
        self._start_energy_j[changed], self._start_slots[changed] = self._meter.energy_j[changed], slots[changed]
        self._unmetered_slots[changed] = 0
        self._replaced_at_s[:] = self._configured_at_s

    def leave_out(self, slots: Floats) -> None:
        """So many slots of each sensor's lifetime have passed in which it was not heard."""
        self._start_slots += slots
        self.add_unmetered(slots)

    def add_unmetered(self, slots: Floats | int) -> None:
        self._unmetered_slots += slots * (self._meter.updates > 0)

    def days_left(self, slots: Floats, reported_percent: Floats, wall_s: float) -> Floats:
        """NaN where unknown. A level that the device reports goes before our own count."""
        meter = self._meter
        metered_s = (slots - self._start_slots) * self._slot_s
        in_use_s = metered_s + self._unmetered_slots * self._slot_s
        is_dated = self._replaced_at_s > 0
        # The gateway's wall clock may be behind, and our own count is the least that has passed.
        in_use_s = np.maximum(in_use_s, np.where(is_dated, wall_s - self._replaced_at_s, 0))

        current_ua = meter.mean_current_ua(slots)
        used_uc = meter.charge_uc(meter.energy_j - self._start_energy_j, metered_s)
        used_uc += current_ua * (in_use_s - metered_s)
        counted_days = np.maximum(meter.battery_days(current_ua) - used_uc / current_ua / _DAY_S, 0)

        fall_percent = 100 - reported_percent
        fall_percent[~is_dated | (fall_percent < _MIN_FALL_PERCENT)] = np.nan
        reported_days = in_use_s / _DAY_S * reported_percent / fall_percent
        reported_days[reported_percent == 0] = 0  # this needs no date
        return np.where(np.isnan(reported_percent), counted_days, reported_days)


def _midnight_s(day: date | None) -> float:
    return datetime.combine(day, time(), UTC).timestamp() if day else 0.0

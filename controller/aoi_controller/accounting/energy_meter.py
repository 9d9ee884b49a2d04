"""What each sensor has sent and spent, and so how long its battery lasts."""

import zlib
from functools import cache
from typing import Annotated

import numpy as np

from aoi_controller.arrays import Floats, Ints
from aoi_controller.columns import Column
from aoi_controller.plan import Plan
from aoi_controller.readings import Reading, Readings

# The mean current looks back over one to two of these: up to a week, or enough packets at a long limit. A longer
# window is steadier, and slower to follow a link that changes.
_WINDOW_S = 3.5 * 86400
_WINDOW_LIMITS = 200


class EnergyMeter:
    """Counts each sensor's packets and energy. Where a method takes `slots`, they are each sensor's lifetime."""

    _power_sum_w: Annotated[Floats, Column("power_sum_w", "W slots")]  # radiated, summed over packets
    _radiated_j: Annotated[Floats, Column("radiated_energy_j", "J")]
    energy_j: Annotated[Floats, Column("energy_j", "J")]  # samples, packets and reports: all but sleep
    _grants: Annotated[Floats, Column("grants", "count")]  # packets sent
    updates: Annotated[Floats, Column("updates", "count")]  # packets delivered
    _losses: Annotated[Floats, Column("losses", "count")]
    # The window of the mean current: a digest of the settings in it, and the totals when it began.
    _settings: Annotated[Floats, Column("window_settings", "code")]
    _energy_before_j: Annotated[Floats, Column("window_start_energy_j", "J")]
    _slots_before: Annotated[Floats, Column("window_start_slots", "slots")]

    def __init__(self, plan: Plan) -> None:
        radios = [sensor.own_radio for sensor in plan.sensors]
        self._duration_s = plan.timing.duration_s
        self._has_radio = np.array([radio is not None for radio in radios], dtype=bool)
        self._airtime_s = np.array([radio.airtime_s if radio else 0.0 for radio in radios])
        self._supply_v = np.array([(radio and radio.supply_v) or np.nan for radio in radios])
        self._sleep_ua = np.array([(radio and radio.sleep_current_ua) or 0.0 for radio in radios])
        self._battery_mah = np.array([(radio and radio.battery_mah) or np.nan for radio in radios])
        self._window_slots = np.maximum(_WINDOW_S / self._duration_s, _WINDOW_LIMITS * plan.limit_slots)
        # A booked sensor's first packet pays for a whole period, and must not be spread over its first few slots.
        self._least_slots = np.where([one.kind.is_booked for one in plan.sensors], 2 * plan.limit_slots - 1, 1)
        self._review_slots = self._until_review = float(self._window_slots.min(initial=np.inf)) / 100
        # A mean current belongs to the settings that it was drawn under.
        digest = cache(lambda *settings: zlib.crc32(repr(settings).encode()))
        self._own_settings = np.array(
            [digest(one.own_radio, one.wakes, one.limit_slots, self._duration_s) for one in plan.sensors], dtype=float
        )
        self._settings, self._energy_before_j, self._slots_before = np.zeros((3, len(radios)))
        self._grants, self.updates, self._losses = np.zeros((3, len(radios)))
        self._power_sum_w, self._radiated_j, self.energy_j = np.zeros((3, len(radios)))

    def count(self, sensor: int, sent: int = 0, delivered: int = 0, lost: int = 0) -> None:
        """`lost` is negative for a packet that was given up, and then came."""
        if sent:
            self._grants[sensor] += sent
        if delivered:
            self.updates[sensor] += delivered
        if lost:
            self._losses[sensor] += lost

    def spend(self, sensors: int | Ints | slice, energy_j: Floats | float) -> None:
        self.energy_j[sensors] += energy_j

    def radiate(self, sensors: int | Ints, power_w: Floats | float) -> None:
        """A packet has gone out at this power."""
        self._power_sum_w[sensors] += power_w
        self._radiated_j[sensors] += power_w * self._airtime_s[sensors]

    def restart_changed(self, slots: Floats) -> None:
        """Begin a new window for each sensor whose settings are not those of its last."""
        changed = (self._settings != self._own_settings) & self._has_radio
        self._energy_before_j[changed], self._slots_before[changed] = self.energy_j[changed], slots[changed]
        self._settings[changed] = self._own_settings[changed]

    def leave_out(self, slots: Floats) -> None:
        """Each sensor could not be heard for so long. What it drew is unknown, and must not pass for a saving."""
        self._slots_before += slots

    def advance(self, passed: int, slots: Floats) -> None:
        """Now and then, drop the older half of each window that has grown to twice its length."""
        self._until_review -= passed
        if self._until_review < 0:
            self._until_review = self._review_slots
            half = (slots - self._slots_before > 2 * self._window_slots) / 2
            self._energy_before_j += half * (self.energy_j - self._energy_before_j)
            self._slots_before += half * (slots - self._slots_before)

    def readings(self, slots: Floats) -> Readings:
        """NaN where unknown. `battery_days` is a full battery's life."""
        current_ua = self.mean_current_ua(slots)
        return {
            Reading.MEAN_POWER_W: self._power_sum_w / np.maximum(slots, 1),
            Reading.MEAN_DRAW_W: self.energy_j / (np.maximum(slots, 1) * self._duration_s),
            Reading.ENERGY_J: self.energy_j.copy(),
            Reading.RADIATED_ENERGY_J: np.where(self._has_radio, self._radiated_j, np.nan),
            Reading.GRANTS: self._grants.astype(int),
            Reading.UPDATES: self.updates.astype(int),
            Reading.LOSSES: self._losses.astype(int),
            Reading.MEAN_CURRENT_UA: current_ua,
            Reading.BATTERY_DAYS: self.battery_days(current_ua),
        }

    def mean_current_ua(self, slots: Floats) -> Floats:
        """NaN where the supply's voltage is unknown, or the sensor has not been heard."""
        spent_j = np.where(self.energy_j > self._energy_before_j, self.energy_j - self._energy_before_j, np.nan)
        seconds = np.maximum(slots - self._slots_before, self._least_slots) * self._duration_s
        return self.charge_uc(spent_j, seconds) / seconds

    def charge_uc(self, spent_j: Floats, seconds: Floats) -> Floats:
        """What each sensor draws in so long, with its sleep, if it spends so much."""
        charge_uc: Floats = 1e6 * spent_j / self._supply_v + self._sleep_ua * seconds
        return charge_uc

    def battery_days(self, current_ua: Floats) -> Floats:
        """A full battery's life at that current."""
        days: Floats = self._battery_mah * 1e3 / 24 / current_ua
        return days

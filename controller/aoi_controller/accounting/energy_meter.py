"""What each sensor has sent and spent, and so how long its battery lasts."""

import zlib
from functools import cache

import numpy as np

from aoi_controller.arrays import Bools, Columns, Floats
from aoi_controller.plan import Plan

# The mean current looks back over one to two of these, so that it follows a link that changes.
_WINDOW_S, _WINDOW_LIMITS = 3.5 * 86400, 200


class EnergyMeter:
    def __init__(self, plan: Plan) -> None:
        radios = [sensor.radio for sensor in plan.sensors]
        self._duration_s = plan.timing.duration_s
        self._supply_v = np.array([radio.supply_v or np.nan for radio in radios])
        self._sleep_ua = np.array([radio.sleep_current_ua or 0.0 for radio in radios])
        self._battery_mah = np.array([radio.battery_mah or np.nan for radio in radios])
        self._window_slots = np.maximum(_WINDOW_S / self._duration_s, _WINDOW_LIMITS * plan.limit_slots)
        self._review_slots = self._until_review = float(self._window_slots.min()) / 100
        # A mean current belongs to the settings that it was drawn under.
        digest = cache(lambda *settings: zlib.crc32(repr(settings).encode()))
        self._own_settings = np.array(
            [digest(one.radio, one.wakes, one.limit_slots, self._duration_s) for one in plan.sensors], dtype=float
        )
        self._settings, self._energy_before_j, self._slots_before = np.zeros((3, len(radios)))
        self.grants, self.updates, self.losses = np.zeros((3, len(radios)))
        self.power_sum_w = np.zeros(len(radios))  # radiated, summed over packets
        self.energy_j = np.zeros(len(radios))  # samples, packets and reports: all but sleep

    def columns(self) -> Columns:
        return {
            "power_sum_w": self.power_sum_w,
            "energy_j": self.energy_j,
            "grants": self.grants,
            "updates": self.updates,
            "losses": self.losses,
            "window_settings": self._settings,
            "window_start_energy_j": self._energy_before_j,
            "window_start_slots": self._slots_before,
        }

    def restart_changed(self, slots: Floats) -> None:
        """Begin a new window for each sensor whose settings are not those of its last. `slots` are the ledger's."""
        changed = self._settings != self._own_settings
        self._energy_before_j[changed], self._slots_before[changed] = self.energy_j[changed], slots[changed]
        self._settings[:] = self._own_settings

    def leave_out(self, sensors: Bools, slots: int) -> None:
        """What a silent sensor draws is unknown, and must not pass for a saving."""
        self._slots_before[sensors] += slots

    def advance(self, passed: int, slots: Floats) -> None:
        self._until_review -= passed
        if self._until_review < 0:
            self._until_review = self._review_slots
            half = (slots - self._slots_before > 2 * self._window_slots) / 2
            self._energy_before_j += half * (self.energy_j - self._energy_before_j)
            self._slots_before += half * (slots - self._slots_before)

    def mean_current_ua(self, slots: Floats) -> Floats:
        """NaN where the supply's voltage is unknown, or the sensor has not been heard."""
        spent_j = np.where(self.energy_j > self._energy_before_j, self.energy_j - self._energy_before_j, np.nan)
        seconds = np.maximum(slots - self._slots_before, 1) * self._duration_s
        current_ua: Floats = 1e6 * spent_j / (self._supply_v * seconds) + self._sleep_ua
        return current_ua

    def battery_days(self, current_ua: Floats) -> Floats:
        """A full battery's life at that current; NaN where either is unknown."""
        days: Floats = self._battery_mah * 1e3 / 24 / np.where(current_ua > 0, current_ua, np.nan)
        return days

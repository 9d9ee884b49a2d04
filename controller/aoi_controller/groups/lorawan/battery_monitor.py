"""What each device last said of its battery, through its payload or through the network server."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Annotated

import numpy as np

from aoi_controller.arrays import Floats
from aoi_controller.columns import UNKNOWN, Column, nan_if_unknown
from aoi_controller.events import BatteryLevel
from aoi_controller.readings import Reading, Readings

_MIN_CELL_VOLTS = 0.9
_MAX_CELL_VOLTS = 4.5
_MAX_PACK_VOLTS = 15.0
# A low battery must rise this much above its lowest voltage to count again, since that follows the temperature.
_RECOVERED_ABOVE = 1.05


class _Unit(IntEnum):
    """Of a number that a codec calls just `battery`."""

    UNKNOWN = 0
    PERCENT = 1
    VOLTS = 2
    GUESSED_PERCENT = 3


class BatteryMonitor:
    """Each device's charge, voltage and low flag. Each keeps its value until a newer report gives another."""

    _percent: Annotated[Floats, Column("battery_percent", "%")]
    _percent_stamp_s: Annotated[Floats, Column("battery_stamp_s", "s")]  # by the server's clock; 0 or 1: it gave none
    _volts: Annotated[Floats, Column("battery_v", "V")]
    _lowest_volts: Annotated[Floats, Column("battery_lowest_v", "V")]  # since it last recovered
    _flag: Annotated[Floats, Column("battery_low_flag", "flag")]
    _unit: Annotated[Floats, Column("battery_unit", "code")]

    def __init__(self, low_volts: Sequence[float | None]) -> None:
        self._low_volts = np.array(low_volts, dtype=float)
        self._percent, self._volts, self._lowest_volts, self._flag = np.full((4, len(low_volts)), UNKNOWN)
        self._percent_stamp_s, self._unit = np.zeros((2, len(low_volts)))

    def readings(self) -> Readings:
        """NaN where unknown."""
        percent, volts, flag = map(nan_if_unknown, (self._percent, self._volts, self._flag))
        below = np.heaviside(self._low_volts - nan_if_unknown(self._lowest_volts), 0)
        return {Reading.BATTERY_PERCENT: percent, Reading.BATTERY_V: volts, Reading.BATTERY_LOW: np.fmax(flag, below)}

    def take(self, device: int, report: BatteryLevel) -> None:
        """A report that has just been made."""
        percent, volts = self._in_units(device, report)
        if report.external_power:
            self._percent[device] = UNKNOWN
        elif percent is not None and 0 <= percent <= 100:
            self._percent[device], self._percent_stamp_s[device] = percent, report.stamp_s or 1
        if volts is not None:
            lowest = self._lowest_volts.item(device)
            self._volts[device] = volts
            self._lowest_volts[device] = lowest if lowest <= volts < _RECOVERED_ABOVE * lowest else volts
        if report.low is not None:
            self._flag[device] = report.low

    def take_if_newer(self, device: int, report: BatteryLevel) -> None:
        """A report that the server repeats with each uplink, however old it is."""
        if (stamp_s := report.stamp_s or 0) >= self._percent_stamp_s[device]:
            self.take(device, report)
            self._percent_stamp_s[device] = stamp_s

    def rejoined(self, device: int) -> None:
        """It may have a new battery, and some devices send their flag only while it is set."""
        self._flag[device] = UNKNOWN

    def _in_units(self, device: int, report: BatteryLevel) -> tuple[float | None, float | None]:
        """Its percentage and its volts, where a number with no unit stands in for either."""
        number, percent, volts = report.number, report.percent, report.volts
        unit = _Unit.UNKNOWN if number is None else self._unit_of(device, number)
        if unit in (_Unit.PERCENT, _Unit.GUESSED_PERCENT) and percent is None:
            percent = number
        if unit is _Unit.VOLTS and volts is None and number:
            volts = number
        return percent, volts

    def _unit_of(self, device: int, number: float) -> _Unit:
        """A device keeps the unit that one of its values has shown. Until then, a whole number gets a guess."""
        if number > _MAX_PACK_VOLTS:
            self._unit[device] = _Unit.PERCENT
        elif number % 1 and number > _MIN_CELL_VOLTS and self._unit[device] != _Unit.PERCENT:
            if self._unit[device] == _Unit.GUESSED_PERCENT:
                self._percent[device] = UNKNOWN
            self._unit[device] = _Unit.VOLTS
        elif not self._unit[device] and (number > _MAX_CELL_VOLTS or 0 <= self._percent[device] <= _MAX_PACK_VOLTS):
            self._unit[device] = _Unit.GUESSED_PERCENT
        return _Unit(int(self._unit[device]))

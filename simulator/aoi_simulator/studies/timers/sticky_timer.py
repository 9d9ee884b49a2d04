"""The strongest simple timer that we know of: what a good firmware engineer would write."""

import numpy as np

from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.radio import Radio
from aoi_simulator.studies.timers.timer import Timer

_NEWEST_WEIGHT = 0.3  # more follows a changing link sooner, and less averages out fast fading
TARGET_MARGINS_DB = np.arange(-2.0, 25.0)  # the targets to choose from, above the sensitivity


class StickyTimer(Timer):
    """Keeps the subchannel that last worked, at the least level that puts its smoothed RSSI on a target.

    It retries at full power on a random subchannel.
    """

    def __init__(self, radio: Radio, target_margin_db: Floats) -> None:
        super().__init__(radio)
        self._target_margin_db = target_margin_db
        self._subchannel = np.full(len(target_margin_db), -1)  # none has worked yet
        self._smoothed_db = np.full(len(target_margin_db), -np.inf)

    def choose(self, attempt: Ints, random_subchannel: Ints) -> tuple[Ints, Ints]:
        stays = (attempt == 0) & (self._subchannel >= 0)
        level = self._least_level(self._smoothed_db, self._target_margin_db)
        return np.where(stays, level, self._top), np.where(stays, self._subchannel, random_subchannel)

    def learn(self, arrived: Bools, subchannel: Ints, gain_db: Floats) -> None:
        moved = arrived & (subchannel != self._subchannel)
        self._subchannel[moved], self._smoothed_db[moved] = subchannel[moved], gain_db[moved]
        self._smoothed_db[arrived] += _NEWEST_WEIGHT * (gain_db[arrived] - self._smoothed_db[arrived])

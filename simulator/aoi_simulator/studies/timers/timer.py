"""The interface of a timer's rule for level and subchannel, and the simplest such rule."""

import numpy as np

from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.radio import Radio
from aoi_simulator.world import hardware


class Timer:
    """Many sensors that send at full power on a random subchannel. Arrays have one entry for each sensor."""

    def __init__(self, radio: Radio) -> None:
        self._level_dbm = np.array(radio.levels_dbm)
        self._top = len(self._level_dbm) - 1
        self._needed_dbm = hardware.needed_dbm(radio)

    def choose(self, attempt: Ints, random_subchannel: Ints) -> tuple[Ints, Ints]:
        """The level and subchannel of each sensor's next packet. Attempts count from 0 after each delivery."""
        return np.full(len(attempt), self._top), random_subchannel

    def learn(self, arrived: Bools, subchannel: Ints, gain_db: Floats) -> None:
        """The acknowledgement of each packet that arrived tells its sender the gain."""

    def _least_level(self, gain_db: Floats, margin_db: Floats | float) -> Ints:
        """The least level that arrives this far above the sensitivity, or else the top one."""
        return np.minimum(self._level_dbm.searchsorted(self._needed_dbm + margin_db - gain_db), self._top)

"""A timer with the power control of LoRaWAN's adaptive data rate."""

import numpy as np

from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.radio import Radio
from aoi_simulator.studies.timers.timer import Timer

# The network servers' defaults.
_PACKETS = 20
_MARGIN_DB = 10.0
_ATTEMPTS_BEFORE_FULL_POWER = 3


class AdrTimer(Timer):
    """Sends on a random subchannel, at the least level that gives the best of its recent packets a fixed margin."""

    def __init__(self, radio: Radio, sensors: int) -> None:
        super().__init__(radio)
        self._recent_db = np.full((sensors, _PACKETS), -np.inf)
        self._deliveries = np.zeros(sensors, dtype=np.intp)

    def choose(self, attempt: Ints, random_subchannel: Ints) -> tuple[Ints, Ints]:
        level = self._least_level(self._recent_db.max(axis=1), _MARGIN_DB)
        return np.where(attempt < _ATTEMPTS_BEFORE_FULL_POWER, level, self._top), random_subchannel

    def learn(self, arrived: Bools, subchannel: Ints, gain_db: Floats) -> None:
        self._recent_db[arrived, self._deliveries[arrived] % _PACKETS] = gain_db[arrived]
        self._deliveries += arrived

"""A timer with one level and subchannel, and the search for the pair that is best in hindsight."""

import numpy as np

from aoi_controller.arrays import Floats, Ints
from aoi_controller.radio import Radio
from aoi_simulator.studies.timers.timer import Timer
from aoi_simulator.world import hardware

_SURVEYED_SLOTS = 10_000  # spread over a longer run. More take longer, and seldom change the choice


class FixedTimer(Timer):
    """Makes every first attempt at one level on one subchannel, and retries at full power on a random one."""

    def __init__(self, radio: Radio, level: Ints, subchannel: Ints) -> None:
        super().__init__(radio)
        self._level, self._subchannel = level, subchannel

    def choose(self, attempt: Ints, random_subchannel: Ints) -> tuple[Ints, Ints]:
        first = attempt == 0
        return np.where(first, self._level, self._top), np.where(first, self._subchannel, random_subchannel)


def best_setting(radio: Radio, limit_slots: float, gain_db: Floats) -> tuple[int, int]:
    """The level and subchannel with the least expected charge, for one sensor's gains of (slots, subchannels)."""
    gain_db = gain_db[:: max(len(gain_db) // _SURVEYED_SLOTS, 1)]
    level_dbm, level_j = hardware.ladder(radio)
    packet_j = level_j + (radio.exchange_energy_j or 0)
    retry_chance = hardware.delivery_chance(radio, level_dbm[-1] + gain_db).mean(axis=1).clip(min=0.01)
    cost_j = []
    for dbm, first_j in zip(level_dbm, packet_j, strict=True):
        loss = 1 - hardware.delivery_chance(radio, dbm + gain_db)
        retries = (1 / retry_chance) @ loss / len(loss)
        variance = ((2 - retry_chance) / retry_chance**2) @ loss / len(loss) - retries**2
        # Gaps with this mean and that variance give the limit as their mean age.
        half = limit_slots - 0.5
        gap_slots = half + np.sqrt(np.maximum(half**2 - variance, 0))
        cost_j.append((first_j + retries * packet_j[-1] + radio.sample_energy_j) / gap_slots)
    return divmod(int(np.argmin(cost_j)), radio.subchannels)

"""Each timer's rule for the level and the subchannel of its next packet."""

import numpy as np

from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.radio import Radio
from aoi_simulator.world import hardware

# The network servers' defaults for LoRaWAN's adaptive data rate (ADR).
_ADR_PACKETS = 20
_ADR_MARGIN_DB = 10.0
_ATTEMPTS_BEFORE_FULL_POWER = 3

_NEWEST_WEIGHT = 0.3  # in the sticky timer's RSSI: more follows a change sooner, and less averages out fast fading
TARGET_MARGINS_DB = np.arange(-2.0, 25.0)  # its targets to choose from, above the sensitivity

_SURVEYED_SLOTS = 10_000  # spread over a longer run. More take longer, and seldom change the best fixed setting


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


class AdrTimer(Timer):
    """Sends on a random subchannel, at the least level that gives the best of its recent packets a fixed margin."""

    def __init__(self, radio: Radio, sensors: int) -> None:
        super().__init__(radio)
        self._recent_db = np.full((sensors, _ADR_PACKETS), -np.inf)
        self._deliveries = np.zeros(sensors, dtype=np.intp)

    def choose(self, attempt: Ints, random_subchannel: Ints) -> tuple[Ints, Ints]:
        level = self._least_level(self._recent_db.max(axis=1), _ADR_MARGIN_DB)
        return np.where(attempt < _ATTEMPTS_BEFORE_FULL_POWER, level, self._top), random_subchannel

    def learn(self, arrived: Bools, subchannel: Ints, gain_db: Floats) -> None:
        self._recent_db[arrived, self._deliveries[arrived] % _ADR_PACKETS] = gain_db[arrived]
        self._deliveries += arrived


class StickyTimer(Timer):
    """Keeps the subchannel that last worked, at the least level that puts its smoothed RSSI on a target.

    It retries at full power on a random subchannel. It is the strongest simple timer that we know of.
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

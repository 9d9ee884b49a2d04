"""What a booked sensor's choices cost.

Each choice minimises the drift-plus-penalty, in joules: energy, plus age at a price. At the price
`2 * (energy of a delivery) / period^2`, the period that the virtual queue asks for is the cheapest one.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aoi_controller.arrays import Floats
from aoi_controller.radio import Radio

# A level must have this share of the chance at full power. Set by hand in simulation: lower levels save a little
# energy, but lose so many packets that the gain is seldom measured.
_MIN_CHANCE = 0.6
# For a radio that gives no figure: a byte heard, as a share of its cheapest packet. The profiles' are 0.2 to 1.2 %.
_USUAL_BYTE_SHARE = 0.005


@dataclass(frozen=True, eq=False)
class Levels:
    """A radio's levels, rising, and what they cost."""

    dbm: list[float]
    margin_db: Floats  # at a gain of 0 dB
    packet_j: Floats
    sample_j: float
    byte_j: float  # of listening

    def cost_j(self, chance: Floats, failure_j: float) -> Floats:
        """Of an attempt at each level (the last axis), less what a failure would cost."""
        return np.where(chance < _MIN_CHANCE * chance[..., -1:], np.inf, self.packet_j - failure_j * chance)


@lru_cache(maxsize=256)
def levels_of(radio: Radio) -> Levels:
    dbm = list(radio.levels_dbm)
    packet_j = np.array([radio.packet_energy_j(level) for level in dbm])
    byte_j = _USUAL_BYTE_SHARE * packet_j.item(0) if radio.rx_byte_energy_j is None else radio.rx_byte_energy_j
    return Levels(dbm, np.array(dbm) - radio.threshold_dbm, packet_j, radio.sample_energy_j, byte_j)


class Prices(NamedTuple):
    """What energy and age cost in one round."""

    delivery_j: float  # a sample, and the packets that it takes
    retry_j: float  # the same, after a failure
    age_j: float  # a slot of age, for a slot
    resample: bool

    def failure_j(self, after_slots: int, period: int) -> float:
        """What it costs to fail so far into a round."""
        if after_slots + 1 >= period:  # no retry is left: two periods in one, at the price of two deliveries
            return 2 * self.delivery_j
        return self.retry_j + self.age_j * (2 * after_slots + 1 if self.resample else period)


def prices_of(chance: Floats, levels: Levels, period: float, retry_share: float) -> Prices:
    """`chance` is (subchannels, levels), and `retry_share` how far into the period a first retry comes."""
    best = chance.max(axis=0) + 1e-3
    delivery_j = float(((levels.cost_j(best, 0) + levels.sample_j) / best).min())
    age_j = 2 * delivery_j / period**2
    # Resending saves a sample, and leaves the data older for a whole period.
    resample = levels.sample_j <= age_j * (period - 1) * max(period * retry_share, 1)
    return Prices(delivery_j, delivery_j - (0 if resample else levels.sample_j), age_j, resample)

"""Channel models. A channel yields each slot's true gains in dB, (sensors, subchannels); NaN is no link."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from aoi_controller.arrays import Floats

Channel = Iterator[Floats]

_RAYLEIGH_SCALE = 0.5
_AMPLITUDE_EXPONENT = -3


def rayleigh(distance_m: Floats, subchannels: int, seed: int, correlation: float = 0.0) -> Channel:
    """The paper's model: amplitude is distance^-3 times Rayleigh(0.5).

    `correlation` is that of the complex fading from one slot to the next: 0 as in the paper, 1 for static.
    """
    rng = np.random.default_rng(seed)
    shape = (2, len(distance_m), subchannels)
    path_db = 20 * _AMPLITUDE_EXPONENT * np.log10(distance_m)[:, None]
    fading = rng.normal(0, _RAYLEIGH_SCALE, shape)
    while True:
        yield path_db + 10 * np.log10((fading**2).sum(axis=0))
        fading = correlation * fading + (1 - correlation**2) ** 0.5 * rng.normal(0, _RAYLEIGH_SCALE, shape)


def replay(gain_db: Floats) -> Channel:
    """A trace, (slots, sensors, subchannels), looped."""
    return cycle(gain_db)

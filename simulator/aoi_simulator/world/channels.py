"""Channel models: the true gain in dB of each sensor on each subchannel, slot by slot. NaN is no link."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import lru_cache
from itertools import count

import numpy as np

from aoi_controller.arrays import Floats, Ints

MAX_CATCH_UP_SLOTS = 100  # steps to take over a gap, for a channel that has to take them one by one

_RAYLEIGH_SCALE = 0.5
_AMPLITUDE_EXPONENT = -3

_LOSS_AT_1_M_DB = 40.0
_LOSS_PER_DECADE_DB = 30.0
# The indoor model's spreads are set by hand, with measured 802.15.4 traces in view.
_MULTIPATH_DB = 4.0
# Each as its standard deviation in dB, and the slots in which its correlation falls to 1/e.
_DRIFT = (2.5, 600)
_SHADOWING = (3.0, 2000)
_FAST_FADING = (2.0, 0)
_NOISE_SLOTS = 1 << 19  # before the noise repeats; a longer series costs memory and start-up time

Rows = Ints | slice


class Channel(ABC):
    """A source of gains. Slots count from 0, and are asked for in order."""

    @abstractmethod
    def gain_db(self, slot: int, sensors: Rows = slice(None)) -> Floats:
        """(sensors, subchannels)."""

    def link_db(self, slot: int, sensor: int, subchannel: int) -> float:
        return float(self.gain_db(slot)[sensor, subchannel])

    def __iter__(self) -> Iterator[Floats]:
        return map(self.gain_db, count())


class Replay(Channel):
    """A trace, (slots, sensors, subchannels), looped."""

    def __init__(self, gain_db: Floats) -> None:
        self._gain_db = gain_db

    def gain_db(self, slot: int, sensors: Rows = slice(None)) -> Floats:
        return self._gain_db[slot % len(self._gain_db), sensors]


class Rayleigh(Channel):
    """The paper's model: amplitude is distance^-3 times Rayleigh(0.5).

    `correlation` is that of the complex fading from one slot to the next: 0 as in the paper, 1 for static.
    """

    def __init__(self, distance_m: Floats, subchannels: int, seed: int, correlation: float = 0.0) -> None:
        self._rng = np.random.default_rng(seed)
        self._path_db = 20 * _AMPLITUDE_EXPONENT * np.log10(distance_m)[:, None]
        self._correlation = correlation
        self._fading = self._rng.normal(0, _RAYLEIGH_SCALE, (2, len(distance_m), subchannels))
        self._slot = 0

    @staticmethod
    def distance_m(mean_gain_db: Floats) -> Floats:
        return 10 ** ((mean_gain_db - 10 * math.log10(2 * _RAYLEIGH_SCALE**2)) / (20 * _AMPLITUDE_EXPONENT))

    def gain_db(self, slot: int, sensors: Rows = slice(None)) -> Floats:
        for _ in range(min(slot - self._slot, MAX_CATCH_UP_SLOTS)):
            fresh = self._rng.normal(0, _RAYLEIGH_SCALE, self._fading.shape)
            self._fading = self._correlation * self._fading + (1 - self._correlation**2) ** 0.5 * fresh
        self._slot = slot
        gain_db: Floats = self._path_db[sensors] + 10 * np.log10((self._fading[:, sensors] ** 2).sum(axis=0))
        return gain_db


class Indoor(Channel):
    """Path loss and each sensor's shadowing, and on each subchannel fixed multipath, slow drift and fast fading.

    Each part that varies is one long series of noise, which every link reads from an offset of its own. So any
    link in any slot is three look-ups, and does not depend on what was asked for before.
    """

    def __init__(self, distance_m: Floats, subchannels: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        shape = (len(distance_m), subchannels)
        path_db = -_LOSS_AT_1_M_DB - _LOSS_PER_DECADE_DB * np.log10(distance_m)[:, None]
        self._fixed_db = path_db + rng.normal(0, _MULTIPATH_DB, shape)
        self._parts = [
            (_looped_noise(*part), np.broadcast_to(rng.integers(_NOISE_SLOTS, size=offsets), shape))
            for part, offsets in ((_DRIFT, shape), (_SHADOWING, (shape[0], 1)), (_FAST_FADING, shape))
        ]

    @staticmethod
    def distance_m(mean_gain_db: Floats) -> Floats:
        return 10 ** ((-mean_gain_db - _LOSS_AT_1_M_DB) / _LOSS_PER_DECADE_DB)

    def gain_db(self, slot: int, sensors: Rows = slice(None)) -> Floats:
        varying_db = sum(series[(offset[sensors] + slot) % _NOISE_SLOTS] for series, offset in self._parts)
        return self._fixed_db[sensors] + varying_db

    def link_db(self, slot: int, sensor: int, subchannel: int) -> float:
        varying_db = sum(
            series.item((offset.item(sensor, subchannel) + slot) % _NOISE_SLOTS) for series, offset in self._parts
        )
        return self._fixed_db.item(sensor, subchannel) + varying_db


@lru_cache
def _looped_noise(deviation_db: float, memory_slots: int) -> Floats:
    """First-order autoregressive noise that is periodic, so that it can be looped."""
    noise = np.random.default_rng(memory_slots).normal(size=_NOISE_SLOTS)
    if memory_slots:
        delay = np.exp(-2j * np.pi * np.fft.rfftfreq(_NOISE_SLOTS))
        noise = np.fft.irfft(np.fft.rfft(noise) / (1 - math.exp(-1 / memory_slots) * delay))
    series: Floats = (noise - noise.mean()) * (deviation_db / noise.std())
    return series

"""One slot's channels and radios, and what any use of them costs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.radio import RadioTable
from aoi_controller.radio.power import UNUSABLE_LOG_FLOOR, least_power

_SCREENED_LINKS = 4000  # in a smaller slot, pricing everyone is as quick


def decibels(gain: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(gain)


@dataclass(frozen=True)
class Problem:
    """What a solver is given, beside the samples' worths."""

    log_floor: Floats  # (sensors, subchannels): ln(noise / gain)
    radios: RadioTable

    @classmethod
    def of(cls, gain_db: Floats, radios: RadioTable) -> Self:
        """A gain of NaN or -inf marks a subchannel that the sensor cannot use."""
        log_floor = radios.log_floor(gain_db)
        return cls(np.fmin(log_floor, UNUSABLE_LOG_FLOOR, out=log_floor), radios)

    @classmethod
    def of_linear(cls, gain: Floats, radios: RadioTable) -> Self:
        if not radios.level_tables and np.minimum.reduce(gain, None) > 1e-50 and np.maximum.reduce(gain, None) < np.inf:
            return cls(radios.log_noise[:, None] - np.log(gain), radios)
        if ((gain < 0) | (gain == np.inf)).any():
            raise ValueError("gain must be linear, not in dB: finite and not negative")
        return cls.of(decibels(gain), radios)

    def __getitem__(self, sensors: Ints) -> "Problem":
        return Problem(self.log_floor.take(sensors, axis=0), self.radios[sensors])

    @cached_property
    def floor_w(self) -> Floats:
        return np.exp(self.log_floor)

    @cached_property
    def solo_cost_w(self) -> Floats:
        """What each sensor's sample would cost with every subchannel to itself."""
        return self._cost_w(self.log_floor)

    def worth_sampling(self, worth_w: Floats) -> Ints:
        """The sensors whose sample is worth more than it would cost with every subchannel to itself."""
        if self.log_floor.size < _SCREENED_LINKS:
            return (self.solo_cost_w < worth_w).nonzero()[0]
        # Most are ruled out even if all their subchannels were as good as their best, which is quick to see.
        subchannels, radios = self.log_floor.shape[1], self.radios
        dearest_floor_w = (worth_w - radios.overhead_w) / (subchannels * np.expm1(radios.load_nats / subchannels))
        log_dearest = np.log(np.maximum(dearest_floor_w, 1e-300)) + 1e-9
        hopeful = np.unique(np.flatnonzero(self.log_floor < log_dearest[:, None]) // subchannels)
        return hopeful[self[hopeful].solo_cost_w < worth_w[hopeful]] if len(hopeful) else hopeful

    def cost_w(self, offered: Bools) -> Floats:
        """Power plus overhead of each row on the subchannels offered to it; inf if the packet cannot fit."""
        return self._cost_w(np.where(offered, self.log_floor, UNUSABLE_LOG_FLOOR))

    def power_w(self, offered: Bools) -> Floats:
        """The powers behind `cost_w`, (sensors, subchannels); zero where that is inf."""
        log_floor = np.where(offered, self.log_floor, UNUSABLE_LOG_FLOOR)
        order = log_floor.argsort(axis=1, kind="stable").T
        rows = np.arange(len(log_floor))
        ranked_w, total_w = least_power(log_floor[rows, order], self.radios)
        power_w = np.zeros(log_floor.shape)
        power_w[rows, order[: len(ranked_w)]] = ranked_w * (total_w < np.inf)
        return power_w

    def _cost_w(self, log_floor: Floats) -> Floats:
        return least_power(np.sort(log_floor, axis=1).T.copy(), self.radios)[1] + self.radios.overhead_w


@dataclass(frozen=True)
class Decision:
    """Who samples in a slot, and how."""

    samplers: Ints  # ascending
    power_w: Floats  # (samplers, subchannels)

    @classmethod
    def of(cls, problem: Problem, sensors: Ints, offered: Bools) -> Self:
        """Fill each sensor's offered subchannels. One whose packet does not fit is left out."""
        power_w = problem[sensors].power_w(offered)
        fits = power_w.any(axis=1)
        return cls(sensors[fits], power_w[fits])

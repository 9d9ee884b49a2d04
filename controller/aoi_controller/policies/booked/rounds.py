"""Plans one round of one sensor: when it begins, and each attempt's slot, subchannel and level.

Each choice minimises the drift-plus-penalty, in joules: energy, plus age at a price. At the price
`2 * (energy of a delivery) / period^2`, the period that the virtual queue asks for is the cheapest one.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aoi_controller.arrays import Floats
from aoi_controller.events import Attempt
from aoi_controller.policies.booked.calendar import Calendar
from aoi_controller.policies.booked.gains import Gain
from aoi_controller.policies.booked.receiver import Receiver
from aoi_controller.radio import Radio

# When each attempt comes, as a share of the period, or else in the next slot. Later ones outlast longer fades.
_RETRY_SHARES = (0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 0.6)
_WEIGHED_ATTEMPTS = 3  # after so many losses the estimate is not to be trusted: the rest are at full power
_OPTIMISM = 1.0  # in standard deviations: what makes a subchannel that is little known worth a try
_SHIFT_SHARE, _LONGEST_SHIFT_SLOTS = 0.05, 8  # how far a round may move to find a free place

_attempt = lru_cache(maxsize=1 << 14)(Attempt)  # many sensors' bookings then share them


@dataclass(frozen=True, eq=False)
class Levels:
    """What a radio's levels cost."""

    dbm: list[float]
    margin_db: Floats  # at a gain of 0 dB
    packet_j: Floats
    sample_j: float


@lru_cache(maxsize=256)
def levels_of(radio: Radio) -> Levels:
    dbm = list(radio.levels_dbm)
    packet_j = np.array([radio.packet_energy_j(level) for level in dbm])
    return Levels(dbm, np.array(dbm) - radio.threshold_dbm, packet_j, radio.sample_energy_j)


class Round(NamedTuple):
    slot: int
    resample: bool
    attempts: tuple[Attempt, ...]
    chances: list[float]  # that each attempt is needed


class Planner:
    def __init__(self, receiver: Receiver, calendar: Calendar, subchannels: int) -> None:
        self._receiver, self._calendar = receiver, calendar
        # Ties between subchannels are settled by chance, or every newcomer would try them in the same order.
        self._rng = np.random.default_rng(0)
        self._subchannels = np.arange(subchannels)

    def plan(self, gain: Gain, levels: Levels, previous: int, period: float) -> Round:
        """The round that follows one in slot `previous`, about `period` later. It uses up `gain`."""
        clear = self._receiver.clear[:, None] * (1 - 1e-6 * self._rng.random((len(self._subchannels), 1)))
        chance = self._chance(gain, levels) * clear
        delivery_j = float(((levels.packet_j + levels.sample_j) / (chance + 1e-3)).min())
        age_price_j = 2 * delivery_j / period**2
        # Resending saves a sample, and leaves the data older for a whole period.
        resample = levels.sample_j <= age_price_j * (period - 1) * max(period * _RETRY_SHARES[0], 1)
        retry_j = delivery_j - (0 if resample else levels.sample_j)

        reach = min(round(period * _SHIFT_SHARE) + 1, _LONGEST_SHIFT_SLOTS)
        gaps = range(max(round(period) - reach, 1), round(period) + reach + 1)
        shift_j = age_price_j / 2 * (np.array(gaps) - period) ** 2
        load = self._calendar.load(range(previous + gaps.start, previous + gaps.stop))
        hopeful = self._chance(gain, levels, _OPTIMISM) * clear
        failure_j = retry_j + age_price_j * (1 if resample else period)
        when, subchannel = divmod(
            int((self._cost_j(hopeful, levels, failure_j, load) + shift_j[:, None]).argmin()), len(chance)
        )
        gap = gaps[when]

        offsets = _offsets(gap)
        attempts: list[Attempt] = []
        chances, needed, used = [], 1.0, np.zeros(len(chance))
        for index, after in enumerate(offsets):
            later = offsets[index + 1] if index + 1 < len(offsets) else None
            if later is None:
                failure_j = 2 * delivery_j
            else:
                failure_j = retry_j + age_price_j * (later - after) * (later + after if resample else gap)
            if index:
                load = self._calendar.load(range(previous + gap + after, previous + gap + after + 1))
            if 0 < index < _WEIGHED_ATTEMPTS:
                chance = self._chance(gain, levels) * clear
                subchannel = int(self._cost_j(chance, levels, failure_j, load).argmin())
            elif index:
                subchannel = int((chance[:, -1] * 0.5**used / (1 + 4 * load[0])).argmax())
            weighed = index < _WEIGHED_ATTEMPTS
            level = int((levels.packet_j - failure_j * chance[subchannel]).argmin()) if weighed else -1
            if chance[subchannel, level] < 0.2:
                level = -1
            attempts.append(_attempt(after, subchannel, levels.dbm[level]))
            chances.append(needed)
            needed = max(needed * (1 - chance.item(subchannel, level)), 1e-3)
            used[subchannel] += 1
            if index + 1 < _WEIGHED_ATTEMPTS:
                mean_db, variance = gain.expect(subchannel)
                gain.lose(
                    subchannel,
                    self._receiver.explain(subchannel, mean_db + levels.margin_db[level], variance, 0, False),
                )
        return Round(previous + gap, resample, tuple(attempts), chances)

    def _chance(self, gain: Gain, levels: Levels, optimism: float = 0.0) -> Floats:
        """(subchannels, levels). An optimist takes each subchannel's own part to be known, and better than thought."""
        mean_db, variance = gain.mean_db, gain.doubt + gain.fading_variance
        if optimism:
            mean_db, variance = mean_db + optimism * np.sqrt(gain.variance), variance - gain.variance
        return self._receiver.chance(mean_db[:, None] + levels.margin_db, variance)

    @staticmethod
    def _cost_j(chance: Floats, levels: Levels, failure_j: float, load: Floats) -> Floats:
        """(slots, subchannels), each at its best level. A collision costs two sensors a failure, and more."""
        alone_j = (levels.packet_j - failure_j * chance).min(axis=1)
        cost_j: Floats = alone_j + (2.5 * failure_j) * load
        return cost_j


@lru_cache(maxsize=1024)
def _offsets(gap: int) -> list[int]:
    offsets = [0]
    for share in _RETRY_SHARES:
        offsets.append(max(offsets[-1] + 1, round(share * gap)))
    return [offset for offset in offsets if offset < gap]

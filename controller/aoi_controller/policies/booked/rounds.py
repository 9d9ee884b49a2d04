"""Plans one round of one sensor: when it begins, and each attempt's slot, subchannel and level.

Each choice minimises the drift-plus-penalty, in joules: energy, plus age at a price. At the price
`2 * (energy of a delivery) / period^2`, the period that the virtual queue asks for is the cheapest one.
"""

import math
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

# When each retry comes, as a share of the period, or else in the next slot. Later ones outlast longer fades.
_RETRY_SHARES = (0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 0.6)
# After so many losses the estimate is not to be trusted, and each further attempt may cost this many times more.
_WEIGHED_ATTEMPTS, _ESCALATION = 3, 4.0
_LEAST_CHANCE = 0.6  # of that at full power. A lower level would be a lottery, and teach little
_LINGERING = 0.5  # the chance that interference is still there for the retry
_COLLISION_FAILURES = 2.5  # a collision fails two sensors, and their retries may meet others
_SHIFT_SHARE, _LONGEST_SHIFT_SLOTS = 0.05, 8  # how far a round may move to find a free place
# A shorter round has too few retries: three failed rounds, which send a sensor back to joining, would be common.
SAFE_PERIOD_SLOTS = 4
# A better subchannel, once found, pays for many rounds: this many, over the square root of the period.
_PAYING_ROUNDS = 250.0
# A normal distribution, with more points on the side of good news.
_SIGMAS, _WEIGHTS = np.array([[-1.0], [0.5], [1.3], [2.1], [3.0]]), np.array([0.5, 0.316, 0.139, 0.04, 0.005])

_attempt = lru_cache(maxsize=1 << 14)(Attempt)  # many sensors' bookings then share them


@dataclass(frozen=True, eq=False)
class Levels:
    """A radio's levels, rising, and what they cost."""

    dbm: list[float]
    margin_db: Floats  # at a gain of 0 dB
    packet_j: Floats
    sample_j: float

    def cost_j(self, chance: Floats, failure_j: float) -> Floats:
        """Of an attempt at each level (the last axis), less what a failure would cost."""
        return np.where(chance < _LEAST_CHANCE * chance[..., -1:], np.inf, self.packet_j - failure_j * chance)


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


class _Prices(NamedTuple):
    delivery_j: float  # a sample, and the packets that it takes
    retry_j: float  # the same, after a failure
    age_j: float  # a slot of age, for a slot
    resample: bool

    def failure_j(self, after: int, later: int | None, period: float) -> float:
        """What it costs to fail `after` slots into a round, if the next attempt comes `later`."""
        if later is None:  # two periods in one: by the price of age, two deliveries' worth
            return 2 * self.delivery_j
        return self.retry_j + self.age_j * (later - after) * (later + after if self.resample else period)


class Planner:
    def __init__(self, receiver: Receiver, calendar: Calendar) -> None:
        self._receiver, self._calendar = receiver, calendar
        self._rng = np.random.default_rng(0)

    def plan(self, gain: Gain, levels: Levels, previous: int, period: float, asked: int | None) -> Round:
        """The round that follows one in slot `previous`, about `period` later. It uses up `gain`.

        `asked` is the subchannel of that previous round, whose reading is not in yet.
        """
        # Chance settles ties, and near ties for a newcomer, or they would all crowd the same subchannels.
        jitter = self._rng.random(len(gain.mean_db)) * (0.1 if asked is None else 1e-6)
        clear = (self._receiver.clear * (1 - jitter))[:, None]
        chance = self._chance(gain.mean_db, gain.doubt, levels) * clear
        prices = _prices(chance, levels, period)

        nearest, reach = round(period), min(round(period * _SHIFT_SHARE) + 1, _LONGEST_SHIFT_SLOTS)
        gaps = range(max(nearest - reach, min(nearest, SAFE_PERIOD_SLOTS)), nearest + reach + 1)
        failure_j = prices.failure_j(0, 1, period)
        cost_j = levels.cost_j(chance, failure_j).min(axis=1)
        saving_j = _PAYING_ROUNDS / math.sqrt(period) * self._saving_j(gain, levels, clear, cost_j, failure_j, asked)
        # No hope of a saving makes a collision worth while.
        crowding_j = _COLLISION_FAILURES * failure_j + saving_j
        total_j = cost_j - saving_j + crowding_j * self._calendar.load(previous + gaps.start, len(gaps))
        total_j += prices.age_j / 2 * (np.array(gaps)[:, None] - period) ** 2
        when, subchannel = divmod(int(total_j.argmin()), len(cost_j))

        slot, offsets = previous + gaps[when], _offsets(gaps[when])
        attempts: list[Attempt] = []
        chances, needed, tried = [], 1.0, np.zeros(len(cost_j))
        for index, (after, later) in enumerate(zip(offsets, [*offsets[1:], None], strict=True)):
            failure_j = prices.failure_j(after, later, period)
            if index >= _WEIGHED_ATTEMPTS:
                most_j = prices.delivery_j * _ESCALATION ** (index + 1 - _WEIGHED_ATTEMPTS)
                level = max(int(levels.packet_j.searchsorted(most_j)) - 1, 0) if later else len(levels.dbm) - 1
                load = self._calendar.load(slot + after, 1)[0]
                subchannel = int((chance[:, level] * 0.5**tried / (1 + 4 * load)).argmax())
            elif index:
                chance = self._chance(gain.mean_db, gain.doubt, levels) * clear
                crowded_j = _COLLISION_FAILURES * failure_j * self._calendar.load(slot + after, 1).T
                subchannel, level = divmod(
                    int((levels.cost_j(chance, failure_j) + crowded_j).argmin()), len(levels.dbm)
                )
            else:
                level = int(levels.cost_j(chance[subchannel], failure_j).argmin())
            attempts.append(_attempt(after, subchannel, levels.dbm[level]))
            chances.append(needed)
            needed = max(needed * (1 - chance.item(subchannel, level)), 1e-3)
            tried[subchannel] += 1
            if later and index + 1 < _WEIGHED_ATTEMPTS:  # a retry is planned for the world in which it is needed
                mean_db, variance = gain.expect(subchannel)
                loss = self._receiver.explain(subchannel, mean_db + levels.margin_db[level], variance)
                gain.lose(subchannel, loss)
                clear[subchannel] *= 1 - _LINGERING * loss.blocked
        return Round(slot, prices.resample, tuple(attempts), chances)

    def _chance(self, mean_db: Floats, variance: Floats, levels: Levels) -> Floats:
        """Of being strong enough: the gains' shape, with a last axis for the levels."""
        return self._receiver.chance(mean_db[..., None] + levels.margin_db, variance)

    def _saving_j(
        self, gain: Gain, levels: Levels, clear: Floats, cost_j: Floats, failure_j: float, asked: int | None
    ) -> Floats:
        """What a reading of each subchannel can be expected to save in a later round: the knowledge gradient."""
        news_db = gain.variance / np.sqrt(gain.variance + gain.fading_variance)  # how far it may move the estimate
        if asked is not None:
            news_db[asked] *= 0.3
        chance = self._chance(gain.mean_db + _SIGMAS * news_db, gain.doubt - news_db**2, levels) * clear
        informed_j = (levels.packet_j - failure_j * chance).min(axis=2)
        ranked_j = np.sort(cost_j)
        rival_j = np.where(cost_j > ranked_j[0], ranked_j[0], ranked_j[:2][-1])  # the best of the others
        saving_j: Floats = _WEIGHTS @ np.maximum(rival_j - informed_j, 0) - np.maximum(rival_j - cost_j, 0)
        return np.maximum(saving_j, 0)


def _prices(chance: Floats, levels: Levels, period: float) -> _Prices:
    best = chance.max(axis=0) + 1e-3
    delivery_j = float(((levels.cost_j(best, 0) + levels.sample_j) / best).min())
    age_j = 2 * delivery_j / period**2
    # Resending saves a sample, and leaves the data older for a whole period.
    resample = levels.sample_j <= age_j * (period - 1) * max(period * _RETRY_SHARES[0], 1)
    return _Prices(delivery_j, delivery_j - (0 if resample else levels.sample_j), age_j, resample)


@lru_cache(maxsize=1024)
def _offsets(period: int) -> list[int]:
    offsets = [0]
    for share in _RETRY_SHARES:
        offsets.append(max(offsets[-1] + 1, round(share * period)))
    return [offset for offset in offsets if offset < period]

"""Plans one round of one sensor: when it begins, and each attempt's slot, subchannel and level."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aoi_controller.arrays import Floats
from aoi_controller.events import Attempt
from aoi_controller.groups.booked.calendar import Calendar
from aoi_controller.groups.booked.gain_estimator import GainEstimate
from aoi_controller.groups.booked.prices import Levels, Prices, prices_of
from aoi_controller.groups.booked.receiver_model import ReceiverModel

# These were set by hand on synthetic cells, for the least charge at which every limit holds.
# When each retry comes, as a share of the period, or else in the next slot. Later ones outlast longer fades.
_RETRY_SHARES = (0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 0.6)
# After so many losses the estimate is not to be trusted, and each further attempt may cost this many times more.
_WEIGHED_ATTEMPTS, _ESCALATION = 3, 4.0
_CROWDED = 0.5  # a retry that finds no place with less load is dropped
_LEAST_CHANCE = 0.05  # the chance then allowed to a subchannel that the estimate rules out
_INTERFERENCE_STAYS = 0.5  # the chance that interference is still there for the retry
_COLLISION_FAILURES = 2.5  # a collision fails two sensors, and their retries may meet others
_SHIFT_SHARE, _LONGEST_SHIFT_SLOTS = 0.05, 8  # how far a round may move to find a free place
# A better subchannel, once found, pays for many rounds: this many, over the square root of the period.
_PAYING_ROUNDS = 400.0
# A normal distribution, with more points on the side of good news.
_SIGMAS, _WEIGHTS = np.array([[-1.0], [0.5], [1.3], [2.1], [3.0]]), np.array([0.5, 0.316, 0.139, 0.04, 0.005])

_attempt = lru_cache(maxsize=1 << 14)(Attempt)  # many sensors' bookings then share them


class Round(NamedTuple):
    """A planned round: its first slot, and its attempts."""

    slot: int
    resample: bool
    attempts: tuple[Attempt, ...]
    chances: list[float]  # that each attempt is needed


@dataclass
class _Draft:
    """A round that is being planned."""

    gain: GainEstimate
    levels: Levels
    prices: Prices
    clear: Floats  # (subchannels, 1): the chance of no interference
    chance: Floats  # (subchannels, levels): of delivery
    slot: int = 0
    gap: int = 0  # since the round before
    attempts: list[Attempt] = field(default_factory=list)
    chances: list[float] = field(default_factory=list)
    unheard: float = 1.0  # the chance that all attempts so far fail
    last_margin_db: float = 0.0

    def add(self, after_slots: int, subchannel: int, level: int) -> None:
        self.attempts.append(_attempt(after_slots, subchannel, self.levels.dbm[level]))
        self.chances.append(self.unheard)
        self.unheard = max(self.unheard * (1 - self.chance.item(subchannel, level)), 1e-3)
        self.last_margin_db = self.levels.margin_db.item(level)


class RoundPlanner:
    """Chooses each attempt for the least energy plus the expected cost of failing."""

    def __init__(self, receiver: ReceiverModel, calendar: Calendar) -> None:
        self._receiver, self._calendar = receiver, calendar
        self._rng = np.random.default_rng(0)

    def plan(
        self, gain: GainEstimate, levels: Levels, previous: int, period: float, shortest: int, pending: int | None
    ) -> Round:
        """The round that follows one in slot `previous`, about `period` and at least `shortest` later.

        `pending` is the subchannel of that previous round, whose reading is not in yet. Planning uses up `gain`.
        """
        # Ties are broken at random, and near ties for a newcomer, or all sensors would choose the same subchannels.
        jitter = self._rng.random(len(gain.mean_db)) * (0.1 if pending is None else 1e-6)
        clear = (self._receiver.clear * (1 - jitter))[:, None]
        chance = self._chance(gain.mean_db, gain.predictive_variance, levels) * clear
        prices = prices_of(chance, levels, max(period, shortest / 2), _RETRY_SHARES[0])
        draft = _Draft(gain, levels, prices, clear, chance)
        self._begin(draft, previous, period, shortest, pending)
        for index, share in enumerate(_RETRY_SHARES, 1):
            earliest = max(draft.attempts[-1].after_slots + 1, round(share * draft.gap))
            if earliest < draft.gap:
                self._retry(draft, index, range(earliest, min(earliest + 1 + self._calendar.wait_slots, draft.gap)))
        return Round(draft.slot, prices.resample, tuple(draft.attempts), draft.chances)

    def _begin(self, draft: _Draft, previous: int, period: float, shortest: int, pending: int | None) -> None:
        nearest, reach = max(round(period), shortest), min(round(period * _SHIFT_SHARE) + 1, _LONGEST_SHIFT_SLOTS)
        gaps = range(max(nearest - reach, shortest), nearest + reach + 1 + self._calendar.wait_slots)
        failure_j = draft.prices.failure_j(0, nearest)
        by_level_j = draft.levels.cost_j(draft.chance, failure_j)
        cost_j = by_level_j.min(axis=1)
        saving_j = _PAYING_ROUNDS / math.sqrt(nearest) * self._saving_j(draft, cost_j, failure_j, pending)
        load = self._calendar.load(range(previous + gaps.start, previous + gaps.stop), retry=False)
        # A place that is certainly taken must cost more than any saving from exploring, or any age.
        crowding_j = (_COLLISION_FAILURES * failure_j + saving_j) * np.where(load > 0.9, 100, load)
        shift_j = draft.prices.age_j / 2 * (np.array(gaps)[:, None] - period) ** 2
        when, subchannel = divmod(int((cost_j - saving_j + crowding_j + shift_j).argmin()), len(cost_j))
        draft.slot, draft.gap = previous + gaps[when], gaps[when]
        draft.add(0, subchannel, int(by_level_j[subchannel].argmin()))

    def _retry(self, draft: _Draft, index: int, delays: range) -> None:
        levels, prices, subchannels = draft.levels, draft.prices, len(draft.clear)
        load = self._calendar.load(range(draft.slot + delays.start, draft.slot + delays.stop), retry=True)
        if index < _WEIGHED_ATTEMPTS:
            self._suppose_lost(draft)
            failure_j = prices.failure_j(delays.start, draft.gap)
            by_level_j = levels.cost_j(draft.chance, failure_j)
            delay_j = prices.age_j * np.array(delays)[:, None] * (delays.start if prices.resample else draft.gap)
            total_j = by_level_j.min(axis=1) + _COLLISION_FAILURES * failure_j * load + delay_j
            when, subchannel = divmod(int(total_j.argmin()), subchannels)
            level = int(by_level_j[subchannel].argmin())
        else:
            most_j = prices.delivery_j * _ESCALATION ** (index + 1 - _WEIGHED_ATTEMPTS)
            level = max(int(levels.packet_j.searchsorted(most_j)) - 1, 0)
            # The estimate is probably wrong by now, so prefer a subchannel that has not been tried.
            tried = np.bincount([attempt.subchannel for attempt in draft.attempts], minlength=subchannels)
            score = (draft.chance[:, level] + _LEAST_CHANCE) * _LEAST_CHANCE**tried * (load < _CROWDED) / (1 + 4 * load)
            when, subchannel = divmod(int(score.argmax()), subchannels)
        if load[when, subchannel] < _CROWDED:
            draft.add(delays[when], subchannel, level)

    def _suppose_lost(self, draft: _Draft) -> None:
        """Update the draft as if its last attempt were lost, since only then is a retry made."""
        gain, subchannel = draft.gain, draft.attempts[-1].subchannel
        mean_db, variance = gain.expect(subchannel)
        loss = self._receiver.explain(subchannel, mean_db + draft.last_margin_db, variance)
        gain.lose(subchannel, loss)
        draft.clear[subchannel] *= 1 - _INTERFERENCE_STAYS * loss.blocked
        draft.chance = self._chance(gain.mean_db, gain.predictive_variance, draft.levels) * draft.clear

    def _chance(self, mean_db: Floats, variance: Floats, levels: Levels) -> Floats:
        """Of being strong enough: the gains' shape, with a last axis for the levels."""
        return self._receiver.chance(mean_db[..., None] + levels.margin_db, variance)

    def _saving_j(self, draft: _Draft, cost_j: Floats, failure_j: float, pending: int | None) -> Floats:
        """What a reading of each subchannel can be expected to save in a later round: the knowledge gradient."""
        gain, levels = draft.gain, draft.levels
        update_db = gain.variance / np.sqrt(gain.variance + gain.fading_variance)  # how far it may move the estimate
        if pending is not None:
            update_db[pending] *= 0.3
        chance = (
            self._chance(gain.mean_db + _SIGMAS * update_db, gain.predictive_variance - update_db**2, levels)
            * draft.clear
        )
        informed_j = (levels.packet_j - failure_j * chance).min(axis=2)
        ranked_j = np.sort(cost_j)
        best_other_j = np.where(cost_j > ranked_j[0], ranked_j[0], ranked_j[:2][-1])  # the best of the others
        saving_j: Floats = _WEIGHTS @ np.maximum(best_other_j - informed_j, 0) - np.maximum(best_other_j - cost_j, 0)
        return np.maximum(saving_j, 0)

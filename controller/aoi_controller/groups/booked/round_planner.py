"""Plans one round of one sensor: when it begins, and each attempt's slot, subchannel and level."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aoi_controller.arrays import Floats
from aoi_controller.events import Attempt, Booking
from aoi_controller.groups.booked import exploration
from aoi_controller.groups.booked.booking_size import booking_bytes
from aoi_controller.groups.booked.calendar import Calendar
from aoi_controller.groups.booked.gain_estimator import GainEstimate
from aoi_controller.groups.booked.prices import Levels, Prices, prices_of
from aoi_controller.groups.booked.receiver_model import ReceiverModel

# These were set by hand on synthetic cells, for the least charge at which every limit holds.
# When each retry comes, as a share of the period, or else in the next slot. Later ones outlast longer fades.
_RETRY_SHARES = (0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 0.6)
# With a deadline, each comes by this slot. From slot 24 on a sensor is out of touch, and sends only if a probe gets
# through first, so a long round would have few real tries. The last is left for a short outage.
_LATEST_RETRY_SLOTS = (2, 4, 7, 11, 16, 23, 120)
_CHEAP_LEAD_SHARE = 0.015  # of a deadline: time for retries that costs no more than this is left at any loss
# After so many losses the estimate is not to be trusted, and each further attempt may cost this many times more.
# That factor was chosen for the least charge on the indoor model and on ns-3's gains.
_WEIGHED_ATTEMPTS = 2
_ESCALATION = 2.0
_CROWDED = 0.5  # a retry that finds no place with less load is dropped
_MIN_CHANCE = 0.05  # the chance then allowed to a subchannel that the estimate rules out
_INTERFERENCE_STAYS = 0.5  # the chance that interference is still there for the retry
_COLLISION_FAILURES = 2.5  # a collision fails two sensors, and their retries may meet others
_SHIFT_SHARE = 0.05  # of its period, by which a round may move to find a free place
_MAX_SHIFT_SLOTS = 8
# A booking may repeat while its period is so near the wanted one. Further off, the mean age would stray from its limit.
_PERIOD_TOLERANCE_SLOTS = 0.75
_PERIOD_TOLERANCE_SHARE = 0.01
# These three were chosen on the indoor model and on ns-3's gains, where the charge depends little on them.
# A better subchannel, once found, pays for many rounds: this many, over the square root of the period.
_PAYING_ROUNDS = 280.0
_BOOKINGS_TO_EXPLORE = 4  # to go, to come back, and to act on the reading. More would find good subchannels later
_ROUNDS_TO_REPAY_BOOKING = 6  # a better level or place must save a new booking's bytes this soon, as it may not last
# A round that starts too late for a deadline costs this many failures, which is less than a sure collision.
_LATE_FAILURES = 10.0

_attempt = lru_cache(maxsize=1 << 14)(Attempt)  # many sensors' bookings then share them


class Request(NamedTuple):
    """What the round to be planned follows, and when it is wanted."""

    previous: int  # the slot of the round before it
    period: float  # the wanted gap from that round
    shortest: int  # the shortest allowed gap
    booking: Booking | None = None  # that the round before follows, if that is known
    may_repeat: bool = False  # whether that booking may serve for this round too
    longest: float = math.inf  # the longest gap that leaves time for retries before the deadline
    deadline: float = math.inf  # in slots from the round before


class Round(NamedTuple):
    """A planned round: its first slot, and its attempts."""

    slot: int
    resample: bool
    attempts: tuple[Attempt, ...]
    chances: list[float]  # that each attempt is needed
    needs_booking: bool  # False: it is a repeat of the booking that the sensor has


class _Options(NamedTuple):
    """What a first attempt would cost: the sum of a part for its place and a part for its level."""

    gaps: range  # from the round before
    place_j: Floats  # (gaps, subchannels): collisions and age, less the saving from exploring
    level_j: Floats  # (subchannels, levels)
    failure_j: float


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
    spare_slots: float = math.inf  # from its first attempt to the deadline
    attempts: list[Attempt] = field(default_factory=list)
    chances: list[float] = field(default_factory=list)
    unheard: float = 1.0  # the chance that all attempts so far fail
    last_margin_db: float = 0.0

    def add(self, after_slots: int, subchannel: int, level: int) -> None:
        self.attempts.append(_attempt(after_slots, subchannel, self.levels.dbm[level]))
        self.chances.append(self.unheard)
        self.unheard = max(self.unheard * (1 - self.chance.item(subchannel, level)), 1e-3)
        self.last_margin_db = self.levels.margin_db.item(level)

    def retry_slots(self, index: int) -> int:
        """How far into the round this retry is wanted, counting them from 1. After the last comes the next round."""
        if index > len(_RETRY_SHARES):
            return self.gap
        slots = round(_RETRY_SHARES[index - 1] * self.gap)
        return min(slots, _LATEST_RETRY_SLOTS[index - 1]) if self.spare_slots < math.inf else slots

    def round(self, needs_booking: bool) -> Round:
        return Round(self.slot, self.prices.resample, tuple(self.attempts), self.chances, needs_booking)


class RoundPlanner:
    """Chooses each attempt for the least energy plus the expected cost of failing."""

    def __init__(self, receiver: ReceiverModel, calendar: Calendar) -> None:
        self._receiver, self._calendar = receiver, calendar
        self._rng = np.random.default_rng(0)

    def moved_to(self, calendar: Calendar) -> "RoundPlanner":
        """After a reload. It goes on with the same random numbers, so that the reload changes no booking."""
        planner = RoundPlanner(self._receiver, calendar)
        planner._rng = self._rng
        return planner

    def plan(self, gain: GainEstimate, levels: Levels, request: Request) -> Round:
        """The round of a new booking or, if that is not worth its bytes, a repeat. Planning uses up `gain`."""
        # Ties are broken at random, and near ties for a newcomer, or all sensors would choose the same subchannels.
        jitter = self._rng.random(len(gain.mean_db)) * (1e-6 if request.booking else 0.1)
        clear = (self._receiver.clear * (1 - jitter))[:, None]
        chance = self._chance(gain, levels) * clear
        prices = prices_of(chance, levels, max(request.period, request.shortest / 2), _RETRY_SHARES[0])
        draft = _Draft(gain, levels, prices, clear, chance)
        booking_j = booking_bytes(request.booking) * levels.byte_j if request.booking else 0
        options = self._first_attempts(draft, request, booking_j)
        total_j = options.place_j + options.level_j.min(axis=1)
        if request.booking and request.may_repeat and _keeps_period(request.booking, request.period):
            repeat = replace(draft, attempts=[], chances=[])
            repeat_j = self._draft_repeat(repeat, request.booking, request.previous, options)
            if repeat_j <= total_j.min() + booking_j / _ROUNDS_TO_REPAY_BOOKING:
                return repeat.round(needs_booking=False)

        when, subchannel = divmod(int(total_j.argmin()), len(clear))
        draft.slot, draft.gap = request.previous + options.gaps[when], options.gaps[when]
        draft.add(0, subchannel, int(options.level_j[subchannel].argmin()))
        draft.spare_slots = request.deadline - draft.gap
        for index in range(1, len(_RETRY_SHARES) + 1):
            earliest = max(draft.attempts[-1].after_slots + 1, draft.retry_slots(index))
            if earliest < draft.gap:
                self._retry(draft, index, range(earliest, min(earliest + 1 + self._calendar.wait_slots, draft.gap)))
        return draft.round(needs_booking=True)

    def _first_attempts(self, draft: _Draft, request: Request, booking_j: float) -> _Options:
        period, shortest = request.period, request.shortest
        nearest, reach = max(round(period), shortest), min(round(period * _SHIFT_SHARE) + 1, _MAX_SHIFT_SLOTS)
        latest = nearest + reach + self._calendar.wait_slots
        # What a deadline takes from one end of the choice is added at the other.
        gaps = range(max(nearest - reach - int(max(latest - request.longest, 0)), shortest), latest + 1)
        failure_j = draft.prices.failure_j(0, nearest)
        level_j = draft.levels.cost_j(draft.chance, failure_j)
        each_round_j = exploration.saving_j(
            draft.gain, draft.levels, self._receiver, level_j.min(axis=1), failure_j, draft.clear
        )
        saving_j = np.maximum(_PAYING_ROUNDS / math.sqrt(nearest) * each_round_j - _BOOKINGS_TO_EXPLORE * booking_j, 0)
        if request.booking:  # the round before this one will measure that subchannel anyway
            saving_j[request.booking.attempts[0].subchannel] = 0
        load = self._calendar.load(range(request.previous + gaps.start, request.previous + gaps.stop), retry=False)
        # A place that is certainly taken must cost more than any saving from exploring, or any age.
        crowding_j = (_COLLISION_FAILURES * failure_j + saving_j) * np.where(load > 0.9, 100, load)
        shift_j = draft.prices.age_j / 2 * (np.array(gaps)[:, None] - period) ** 2
        late_j = _LATE_FAILURES * failure_j * (np.array(gaps)[:, None] > request.longest)
        return _Options(gaps, crowding_j + shift_j + late_j - saving_j, level_j, failure_j)

    def _draft_repeat(self, draft: _Draft, booking: Booking, previous: int, options: _Options) -> float:
        """Fill in the booking's own next round. Returns its cost, as among the options; inf if it will not do."""
        if booking.every_slots not in options.gaps or booking.resample != draft.prices.resample:
            return math.inf
        draft.slot, draft.gap = previous + booking.every_slots, booking.every_slots
        levels = [draft.levels.dbm.index(attempt.power_dbm) for attempt in booking.attempts]
        for attempt, level in zip(booking.attempts, levels, strict=True):
            draft.add(attempt.after_slots, attempt.subchannel, level)
        collisions = sum(
            needed * self._calendar.claimed(draft.slot + retry.after_slots, retry.subchannel)
            for retry, needed in zip(draft.attempts[1:], draft.chances[1:], strict=True)
        )
        subchannel, when = booking.attempts[0].subchannel, options.gaps.index(draft.gap)
        first_j = options.place_j.item(when, subchannel) + options.level_j.item(subchannel, levels[0])
        return first_j + _COLLISION_FAILURES * options.failure_j * collisions

    def _retry(self, draft: _Draft, index: int, delays: range) -> None:
        levels, prices, subchannels = draft.levels, draft.prices, len(draft.clear)
        load = self._calendar.load(range(draft.slot + delays.start, draft.slot + delays.stop), retry=True)
        # The last retry before the deadline, and any after it, may cost what they must.
        is_last = max(delays.start + 1, draft.retry_slots(index + 1)) > draft.spare_slots
        if index < _WEIGHED_ATTEMPTS:
            self._suppose_lost(draft)
            failure_j = prices.failure_j(delays.start, draft.gap) * (_LATE_FAILURES if is_last else 1)
            by_level_j = levels.cost_j(draft.chance, failure_j)
            delay_j = prices.age_j * np.array(delays)[:, None] * (delays.start if prices.resample else draft.gap)
            total_j = by_level_j.min(axis=1) + _COLLISION_FAILURES * failure_j * load + delay_j
            when, subchannel = divmod(int(total_j.argmin()), subchannels)
            level = int(by_level_j[subchannel].argmin())
        else:
            most_j = prices.delivery_j * _ESCALATION ** (index + 1 - _WEIGHED_ATTEMPTS)
            level = max(int(levels.packet_j.searchsorted(math.inf if is_last else most_j)) - 1, 0)
            # The estimate is probably wrong by now, so prefer a subchannel that has not been tried.
            tried = np.bincount([attempt.subchannel for attempt in draft.attempts], minlength=subchannels)
            score = (draft.chance[:, level] + _MIN_CHANCE) * _MIN_CHANCE**tried * (load < _CROWDED) / (1 + 4 * load)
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
        draft.chance = self._chance(gain, draft.levels) * draft.clear

    def _chance(self, gain: GainEstimate, levels: Levels) -> Floats:
        """(subchannels, levels): of being strong enough."""
        return self._receiver.chance(gain.mean_db[:, None] + levels.margin_db, gain.predictive_variance)


def longest_gap(deadline_slots: float, retries: int) -> int:
    """The longest gap between rounds at which so many retries still come by the deadline."""
    if retries >= len(_RETRY_SHARES):  # a whole round may well fail, so a second must fit
        return int(deadline_slots / 2)
    retries = max(retries, sum(slots <= _CHEAP_LEAD_SHARE * deadline_slots for slots in _LATEST_RETRY_SLOTS[:-1]))
    share, latest_slots = (0, *_RETRY_SHARES)[retries], (0, *_LATEST_RETRY_SLOTS)[retries]
    return int(min(deadline_slots - retries, max(deadline_slots / (1 + share), deadline_slots - latest_slots)))


def _keeps_period(booking: Booking, period: float) -> bool:
    return abs(booking.every_slots - period) <= max(_PERIOD_TOLERANCE_SLOTS, _PERIOD_TOLERANCE_SHARE * period)

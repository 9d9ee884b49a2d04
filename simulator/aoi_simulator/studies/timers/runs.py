"""Plays timers on a channel, and tunes their periods and targets in hindsight."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from aoi_controller.arrays import Floats, Ints
from aoi_controller.plan import MAX_STALE_SHARE, Plan
from aoi_controller.radio import Radio
from aoi_simulator.studies.timers.rules import TARGET_MARGINS_DB, AdrTimer, FixedTimer, StickyTimer, Timer, best_setting
from aoi_simulator.world import hardware

DeployableName = Literal["full_power", "adr", "sticky"]
TimerName = Literal[DeployableName, "best_fixed"]  # the last needs each link's future
DEPLOYABLE: tuple[TimerName, ...] = get_args(DeployableName)
TIMERS: tuple[TimerName, ...] = get_args(TimerName)

# More of either is more exact, and slower.
_COPIES = 200  # of the sensors, in all, that run side by side to average out chance
_TUNING_PASSES = 4  # runs in which to find the period that meets the limit
_MAX_LEAD_SLOTS = 255  # by which a timer starts early for its retries. A link that needs more is out of reach


class Tally(NamedTuple):
    """What a timer achieved and spent, for each sensor, over the whole run."""

    mean_age_slots: Floats
    peak_age_slots: Floats
    stale_slots: Floats
    transmit_j: Floats
    packets: Floats
    samples: Floats


@dataclass(frozen=True)
class _Trial:
    """The channel and the radio that timers are tried on."""

    radio: Radio
    plan: Plan
    gain_db: Floats  # (slots, sensors, subchannels)
    seed: int
    loss: float  # the share of packets that are lost however strong they are


def play(name: TimerName, plan: Plan, sensors: Ints, gain_db: Floats, seed: int = 0, loss: float = 0.0) -> Tally:
    """Play some of a cell's `sensors`, which have the same radio. The gains are the whole cell's."""
    radio, limit_slots = plan.sensors[sensors[0]].radio, plan.tighter_limit_slots
    trial, copies = _Trial(radio, plan, gain_db, seed, loss), max(_COPIES // len(sensors), 1)
    count = copies * len(sensors)
    match name:
        case "full_power":
            return _tuned(trial, sensors, copies, lambda: Timer(radio))
        case "adr":
            return _tuned(trial, sensors, copies, lambda: AdrTimer(radio, count))
        case "sticky":
            target_db = np.full(count, _best_target_db(trial, sensors, copies))
            return _tuned(trial, sensors, copies, lambda: StickyTimer(radio, target_db))
        case "best_fixed":
            settings = [best_setting(radio, limit_slots[sensor], gain_db[:, sensor]) for sensor in sensors]
            level, subchannel = np.tile(np.transpose(settings), copies)
            return _tuned(trial, sensors, copies, lambda: FixedTimer(radio, level, subchannel))


def _best_target_db(trial: _Trial, sensors: Ints, copies: int) -> float:
    """The one target for all these sensors with which sticky timers spend least."""
    radio, targets = trial.radio, len(TARGET_MARGINS_DB)
    target_db = np.tile(TARGET_MARGINS_DB.repeat(len(sensors)), copies)
    tally = _tuned(trial, np.tile(sensors, targets), copies, lambda: StickyTimer(radio, target_db))
    spent_j = tally.transmit_j + tally.packets * (radio.exchange_energy_j or 0) + tally.samples * radio.sample_energy_j
    return float(TARGET_MARGINS_DB[spent_j.reshape(targets, -1).sum(axis=1).argmin()])


def _tuned(trial: _Trial, sensors: Ints, copies: int, new_timer: Callable[[], Timer]) -> Tally:
    """The mean over each sensor's copies, at the longest period that meets its limit and its deadline."""
    limit_slots, deadline_slots = trial.plan.limit_slots[sensors], trial.plan.deadline_slots[sensors]
    period_slots = np.minimum(2 * limit_slots - 1, deadline_slots)
    for _ in range(_TUNING_PASSES):
        each_copy, attempts = _run(trial, new_timer(), np.tile(sensors, copies), np.tile(period_slots, copies))
        tally = Tally._make(column.reshape(copies, -1).mean(axis=0) for column in each_copy)
        period_slots = np.maximum(period_slots - 2 * (tally.mean_age_slots - limit_slots), 1)
        if trial.plan.has_deadlines:
            lead_slots = _lead_slots(attempts.reshape(copies, len(sensors), -1).mean(axis=0) / len(trial.gain_db))
            # Like the controller, it at most doubles its rate for a deadline that it cannot keep.
            period_slots = np.minimum(period_slots, deadline_slots - np.minimum(lead_slots, (deadline_slots - 1) / 2))
    return tally


def _lead_slots(attempt_share: Floats) -> Floats:
    """How early each sensor must start, given the share of all slots that it spends on its first, second... attempt.

    With a lead of n slots, it is past its deadline during each attempt after the first n + 1.
    """
    stale_share = attempt_share[:, :0:-1].cumsum(axis=1)  # at each lead, from the longest down to 0
    leads = np.arange(stale_share.shape[1])[::-1]
    # Aim a little low, since the next run has other luck.
    return np.array([np.interp(0.95 * MAX_STALE_SHARE, shares, leads) for shares in stale_share])


def _run(trial: _Trial, timer: Timer, sensor: Ints, period_slots: Floats) -> tuple[Tally, Ints]:
    """Also returns how often each copy made a first attempt, a second and so on.

    Each pass of the loop is one attempt by every copy, each in a slot of its own.
    """
    radio, slots, copies = trial.radio, len(trial.gain_db), len(sensor)
    rng = np.random.default_rng([trial.seed, 3])
    level_dbm, level_j = hardware.ladder(radio)
    resends = radio.sample_energy_j > level_j[-1] + (radio.exchange_energy_j or 0)
    age_sum, peak_age, stale_slots, transmit_j, packets, samples = np.zeros((6, copies))
    max_age, copy = np.floor(trial.plan.max_age_slots[sensor]), np.arange(copies)
    attempts = np.zeros((copies, _MAX_LEAD_SLOTS + 2 if trial.plan.has_deadlines else 1), dtype=np.intp)
    attempt, counted, sampled = np.zeros((3, copies), dtype=np.intp)

    def count_ages(until: Ints) -> None:
        """Those of the newest sample, in the slots after `counted`."""
        age_sum[:] += (until - counted) * ((counted + 1 + until) / 2 - sampled)
        stale_slots[:] += np.maximum(until - np.maximum(sampled + max_age, counted), 0)
        np.maximum(peak_age, until - sampled, out=peak_age)

    # A period between two whole numbers is a mix of the two.
    slot, spare = np.divmod(period_slots + rng.random(copies), 1)
    slot = np.minimum(slot, trial.plan.deadline_slots[sensor]).astype(np.intp)
    while (running := slot < slots).any():
        level, subchannel = timer.choose(attempt, rng.integers(radio.subchannels, size=copies))
        link_db = trial.gain_db[slot % slots, sensor, subchannel]
        chance = hardware.delivery_chance(radio, level_dbm[level] + link_db) * (1 - trial.loss)
        arrived = running & (rng.random(copies) < chance)
        timer.learn(arrived, subchannel, link_db)
        transmit_j += running * level_j[level]
        packets += running
        samples += running & (attempt == 0) if resends else running
        attempts[copy, np.minimum(attempt, attempts.shape[1] - 1)] += running

        count_ages(np.where(arrived, slot, counted))
        counted = np.where(arrived, slot, counted)
        sampled = np.where(arrived, slot - attempt if resends else slot, sampled)
        wait_slots, left_over = np.divmod(period_slots + spare, 1)
        spare = np.where(arrived, left_over, spare)
        slot = np.where(arrived, np.maximum(sampled + wait_slots.astype(np.intp), slot + 1), slot + 1)
        attempt = np.where(arrived, 0, attempt + 1)
    count_ages(np.full(copies, slots - 1))
    return Tally(age_sum / slots, peak_age, stale_slots, transmit_j, packets, samples), attempts

"""Plays timers on a channel, and tunes their periods and targets in hindsight."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from aoi_controller.arrays import Floats, Ints
from aoi_controller.radio import Radio
from aoi_simulator.studies.timers.adr_timer import AdrTimer
from aoi_simulator.studies.timers.fixed_timer import FixedTimer, best_setting
from aoi_simulator.studies.timers.sticky_timer import TARGET_MARGINS_DB, StickyTimer
from aoi_simulator.studies.timers.timer import Timer
from aoi_simulator.world import hardware

DeployableName = Literal["full_power", "adr", "sticky"]
TimerName = Literal[DeployableName, "best_fixed"]  # the last needs each link's future
DEPLOYABLE: tuple[TimerName, ...] = get_args(DeployableName)
TIMERS: tuple[TimerName, ...] = get_args(TimerName)

# Round figures: more of either is more exact, and slower.
_COPIES = 200  # of the sensors, in all, that run side by side to average out chance
_TUNING_PASSES = 4  # runs in which to find the period that meets the limit


class Tally(NamedTuple):
    """What a timer achieved and spent, for each sensor, over the whole run."""

    mean_age_slots: Floats
    transmit_j: Floats
    packets: Floats
    samples: Floats


@dataclass(frozen=True)
class _Trial:
    """The channel and the radio that timers are tried on."""

    radio: Radio
    limit_slots: Floats  # of each sensor in the cell
    gain_db: Floats  # (slots, sensors, subchannels)
    seed: int


def play(name: TimerName, radio: Radio, sensors: Ints, limit_slots: Floats, gain_db: Floats, seed: int = 0) -> Tally:
    """Play those of a cell's `sensors` that have this radio. Limits and gains are the whole cell's."""
    trial, copies = _Trial(radio, limit_slots, gain_db, seed), max(_COPIES // len(sensors), 1)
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
    """The mean over each sensor's copies, at the period that meets its limit."""
    limit_slots = trial.limit_slots[sensors]
    period_slots = 2 * limit_slots - 1
    for _ in range(_TUNING_PASSES):
        each_copy = _run(trial, new_timer(), np.tile(sensors, copies), np.tile(period_slots, copies))
        tally = Tally._make(column.reshape(copies, -1).mean(axis=0) for column in each_copy)
        period_slots = np.maximum(period_slots - 2 * (tally.mean_age_slots - limit_slots), 1)
    return tally


def _run(trial: _Trial, timer: Timer, sensor: Ints, period_slots: Floats) -> Tally:
    """Each pass of the loop is one attempt by every copy, each in a slot of its own."""
    radio, slots, copies = trial.radio, len(trial.gain_db), len(sensor)
    rng = np.random.default_rng([trial.seed, 3])
    level_dbm, level_j = hardware.ladder(radio)
    resends = radio.sample_energy_j > level_j[-1] + (radio.exchange_energy_j or 0)
    age_sum, transmit_j, packets, samples = np.zeros((4, copies))
    attempt, counted, sampled = np.zeros((3, copies), dtype=np.intp)
    # A period between two whole numbers is a mix of the two.
    slot, spare = np.divmod(period_slots + rng.random(copies), 1)
    slot = slot.astype(np.intp)
    while (running := slot < slots).any():
        level, subchannel = timer.choose(attempt, rng.integers(radio.subchannels, size=copies))
        link_db = trial.gain_db[slot % slots, sensor, subchannel]
        arrived = running & (rng.random(copies) < hardware.delivery_chance(radio, level_dbm[level] + link_db))
        timer.learn(arrived, subchannel, link_db)
        transmit_j += running * level_j[level]
        packets += running
        samples += running & (attempt == 0) if resends else running

        age_sum += np.where(arrived, _age_sum(counted, slot, sampled), 0)
        counted = np.where(arrived, slot, counted)
        sampled = np.where(arrived, slot - attempt if resends else slot, sampled)
        wait_slots, left_over = np.divmod(period_slots + spare, 1)
        spare = np.where(arrived, left_over, spare)
        slot = np.where(arrived, np.maximum(sampled + wait_slots.astype(np.intp), slot + 1), slot + 1)
        attempt = np.where(arrived, 0, attempt + 1)
    age_sum += _age_sum(counted, np.full(copies, slots - 1), sampled)
    return Tally(age_sum / slots, transmit_j, packets, samples)


def _age_sum(after: Ints, until: Ints, sampled: Ints) -> Floats:
    """The sum of a sample's ages over the slots that follow `after`, up to `until`."""
    return (until - after) * ((after + 1 + until) / 2 - sampled)

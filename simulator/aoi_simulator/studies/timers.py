"""The timers that people deploy, as rivals to the controller. They are given every advantage.

Each has the period that, in hindsight, meets its limit exactly. It retries in every slot until it gets through,
resends a sample that costs more than a packet, never collides, and hears every acknowledgement.
"""

from typing import Literal, NamedTuple, get_args

import numpy as np

from aoi_controller.arrays import Floats, Ints
from aoi_controller.radio import Radio
from aoi_simulator.world import hardware

TimerName = Literal["full_power", "adr", "best_fixed"]
TIMERS: tuple[TimerName, ...] = get_args(TimerName)

# LoRaWAN's adaptive data rate: the least level that puts the best of the last packets this far above the sensitivity.
_ADR_PACKETS, _ADR_MARGIN_DB, _ADR_ATTEMPTS = 20, 10.0, 3
# Round figures: more of either is more exact, and slower.
_COPIES = 200  # of the sensors, in all, that run side by side to average out chance
_TUNING_PASSES = 4  # runs in which to find the period that meets the limit


class Tally(NamedTuple):
    """What a timer achieved and spent, for each sensor, over the whole run."""

    mean_age_slots: Floats
    transmit_j: Floats
    packets: Floats
    samples: Floats


def play(name: TimerName, radio: Radio, limit_slots: Floats, gain_db: Floats, seed: int = 0) -> Tally:
    """Sensors with one radio, on gains of (slots, sensors, subchannels).

    full_power: the top level, on a random subchannel.
    adr: a random subchannel at ADR's level, from the first packet heard, and at full power from the fourth attempt.
    best_fixed: the level and subchannel that are best in hindsight; retries as full_power.
    """
    sensors = len(limit_slots)
    sensor = np.tile(np.arange(sensors), max(_COPIES // sensors, 1))
    fixed = _best_settings(radio, limit_slots, gain_db)[:, sensor] if name == "best_fixed" else None
    period_slots = 2 * limit_slots - 1
    for _ in range(_TUNING_PASSES):
        copies = _run(name, radio, gain_db, sensor, period_slots[sensor], fixed, np.random.default_rng([seed, 3]))
        tally = Tally._make(column.reshape(-1, sensors).mean(axis=0) for column in copies)
        period_slots = np.maximum(period_slots - 2 * (tally.mean_age_slots - limit_slots), 1)
    return tally


def _run(
    name: TimerName,
    radio: Radio,
    gain_db: Floats,
    sensor: Ints,
    period_slots: Floats,
    fixed: Ints | None,
    rng: np.random.Generator,
) -> Tally:
    """One attempt by every copy at a time, each in a slot of its own."""
    slots, copies = len(gain_db), len(sensor)
    level_dbm, level_j = hardware.ladder(radio)
    top = len(level_dbm) - 1
    resends = radio.sample_energy_j > level_j[top] + (radio.exchange_energy_j or 0)
    age_sum, transmit_j, packets, samples = np.zeros((4, copies))
    attempt, counted, delivered, heard = np.zeros((4, copies), dtype=np.intp)
    heard_db = np.full((copies, _ADR_PACKETS), -np.inf)
    # A period between two whole numbers is a mix of the two.
    slot, spare = np.divmod(period_slots + rng.random(copies), 1)
    slot = slot.astype(np.intp)
    while (live := slot < slots).any():
        level, subchannel = np.full(copies, top), rng.integers(radio.subchannels, size=copies)
        if fixed is not None:
            level, subchannel = np.where(attempt == 0, fixed, (level, subchannel))
        elif name == "adr":
            wanted_dbm = hardware.needed_dbm(radio) + _ADR_MARGIN_DB - heard_db.max(axis=1)
            level = np.where(attempt < _ADR_ATTEMPTS, np.minimum(level_dbm.searchsorted(wanted_dbm), top), top)
        link_db = gain_db[slot % slots, sensor, subchannel]
        arrives = live & (rng.random(copies) < hardware.delivery_chance(radio, level_dbm[level] + link_db))
        transmit_j += live * level_j[level]
        packets += live
        samples += live & ((attempt == 0) | (not resends))

        heard_db[arrives, heard[arrives] % _ADR_PACKETS] = link_db[arrives]
        heard += arrives
        age_sum += arrives * _ages(counted, slot, delivered)
        counted, delivered = np.where(arrives, (slot, slot - resends * attempt), (counted, delivered))
        wait_slots, left_over = np.divmod(period_slots + spare, 1)
        spare = np.where(arrives, left_over, spare)
        slot = np.maximum(slot + 1, arrives * (delivered + wait_slots.astype(np.intp)))
        attempt = np.where(arrives, 0, attempt + 1)
    age_sum += _ages(counted, np.full(copies, slots - 1), delivered)
    return Tally(age_sum / slots, transmit_j, packets, samples)


def _ages(after: Ints, until: Ints, sampled: Ints) -> Floats:
    return (until - after) * ((after + 1 + until) / 2 - sampled)


def _best_settings(radio: Radio, limit_slots: Floats, gain_db: Floats) -> Ints:
    """Each sensor's level and subchannel, (2, sensors), with the least expected charge a slot."""
    level_dbm, level_j = hardware.ladder(radio)
    packet_j = level_j + (radio.exchange_energy_j or 0)
    retry_chance = np.maximum(
        hardware.delivery_chance(radio, level_dbm[-1] + gain_db).mean(axis=2, keepdims=True), 0.01
    )
    cost_j = []
    for dbm, first_j in zip(level_dbm, packet_j, strict=True):
        loss = 1 - hardware.delivery_chance(radio, dbm + gain_db)
        retries = (loss / retry_chance).mean(axis=0)
        variance = (loss * (2 - retry_chance) / retry_chance**2).mean(axis=0) - retries**2
        # Gaps with this mean and that variance give the limit as their mean age.
        half = limit_slots[:, None] - 0.5
        gap_slots = half + np.sqrt(np.maximum(half**2 - variance, 0))
        cost_j.append((first_j + retries * packet_j[-1] + radio.sample_energy_j) / gap_slots)
    best = np.stack(cost_j, axis=1).reshape(len(limit_slots), -1).argmin(axis=1)
    return np.array(np.divmod(best, radio.subchannels))

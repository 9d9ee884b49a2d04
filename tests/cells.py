"""Small cells and channels, and a brute force that shares no code with the product."""

import itertools
import math
from dataclasses import replace

import numpy as np

from aoi_controller import Radio
from aoi_controller.plan import Timing
from aoi_simulator.scenario import REFERENCE_RADIO, Scenario, reference_plan
from aoi_simulator.studies import in_memory
from aoi_simulator.traces.trace import Trace
from aoi_simulator.world.faults import Faults


def radio(subchannels, airtime_s=0.01, **limits):
    return Radio(subchannels=subchannels, airtime_s=airtime_s, **REFERENCE_RADIO, **limits)


def plan(sensors=10, subchannels=10, airtime_s=1.0, limit=4.0, limits=None, timing=None, target_loss=None, **policy):
    base = reference_plan(sensors, subchannels, airtime_s, **policy)
    own = radio(subchannels, airtime_s, **(limits or {}))
    members = tuple(
        replace(sensor, limit_slots=float(slots), own_radio=own, target_loss=target_loss)
        for sensor, slots in zip(base.sensors, np.broadcast_to(limit, sensors), strict=True)
    )
    return replace(base, sensors=members, timing=Timing(**(timing or {})))


def with_deadlines(cell_plan, deadline_slots, **changes):
    """One for all its sensors, or a list in which None is no deadline."""
    each = deadline_slots if isinstance(deadline_slots, list) else [deadline_slots] * len(cell_plan.sensors)
    members = (replace(one, max_age_slots=slots, **changes) for one, slots in zip(cell_plan.sensors, each, strict=True))
    return replace(cell_plan, sensors=tuple(members))


def gains_db(slots, sensors, subchannels, seed=0, correlation=0.0):
    channel = Scenario(seed, correlation=correlation).channel(reference_plan(sensors, subchannels))
    return np.array(list(itertools.islice(channel, slots)))


def play(cell_plan, slots, gain_db=None, seed=0, **faults):
    scenario = Scenario(seed, None if gain_db is None else Trace(gain_db), faults=Faults(**faults))
    return in_memory.run(scenario.fleet(cell_plan), slots)


def floors_w(gain, one):
    noise_w = one.bandwidth_hz * 10 ** ((one.noise_dbm_per_hz + one.snr_gap_db - 30) / 10)
    return [noise_w / g if g > 0 else math.inf for g in gain]


def bits_per_hz(power_w, floor_w):
    return sum(math.log2(1 + p / a) for p, a in zip(power_w, floor_w, strict=True))


def least_power_by_bisection(floor_w, load, min_w=0.0):
    """With at least `min_w` on every subchannel given."""
    low, high = 0.0, min(floor_w) * 2**load + min_w
    for _ in range(60):
        level = (low + high) / 2
        fits = bits_per_hz([max(level - a, min_w) for a in floor_w], floor_w) >= load
        low, high = (low, level) if fits else (level, high)
    return sum(max(high - a, min_w) for a in floor_w)


def best_profit_w(gain, worth_w, radios):
    """Over every hand-out of the subchannels. Power steps are right only for one subchannel each."""
    sensors, subchannels = gain.shape
    profit_w = {}
    for sensor, one in enumerate(radios):
        floor_w = floors_w(gain[sensor], one)
        min_w = 0 if one.min_power_dbm is None else 10 ** (one.min_power_dbm / 10 - 3)
        max_w = math.inf if one.max_power_dbm is None else 10 ** (one.max_power_dbm / 10 - 3)
        usable = [n for n in range(subchannels) if floor_w[n] < math.inf]
        for width in range(1, (one.max_subchannels or subchannels) + 1):
            for bundle in itertools.combinations(usable, width):
                power_w = least_power_by_bisection([floor_w[n] for n in bundle], one.load, min_w)
                if step := one.power_step_db:
                    power_w = 10 ** (math.ceil(10 * math.log10(power_w * 1e3) / step - 1e-9) * step / 10 - 3)
                if power_w <= max_w * (1 + 1e-12):
                    profit_w[sensor, bundle] = worth_w[sensor] - power_w - one.sample_energy_j / one.airtime_s
    return max(
        sum(
            max(profit_w.get((sensor, tuple(n for n in range(subchannels) if owner[n] == sensor)), 0), 0)
            for sensor in set(owner)
        )
        for owner in itertools.product(range(-1, sensors), repeat=subchannels)
    )

"""The paper's Algorithms 2 and 3: try every set of samplers, and deal out subchannels greedily."""

from functools import cache
from itertools import combinations
from math import comb

import numpy as np

from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.radio.model import UNLIMITED_W
from aoi_controller.solvers.problem import Decision, Problem


def work(sensors: int, subchannels: int) -> int:
    sets = sum(comb(sensors, size) for size in range(min(sensors, subchannels, 40) + 1))
    return sets * sensors * subchannels


def solve(problem: Problem, worth_w: Floats) -> Decision:
    """Algorithm 2."""
    sensors, subchannels = problem.log_floor.shape
    sampling = _sampler_sets(sensors, subchannels)
    # No set does better than its members would each alone, and one member alone does just that.
    solo_loss_w = np.minimum(problem.solo_cost_w, UNLIMITED_W) - worth_w
    sampling = sampling[sampling @ solo_loss_w <= solo_loss_w.min(initial=0)]
    owner = deal(problem, sampling)
    which, sensor = np.nonzero(sampling)
    cost_w = problem[sensor].cost_w(owner[which] == sensor[:, None])
    best = np.bincount(which, cost_w - worth_w[sensor], minlength=len(sampling)).argmin()
    samplers = np.flatnonzero(sampling[best])
    return Decision.of(problem, samplers, owner[best] == samplers[:, None])


def deal(problem: Problem, sampling: Bools) -> Ints:
    """Algorithm 3, for each row of `sampling` at once. Returns each subchannel's owner.

    In rounds, the strongest remaining link wins, and its sensor waits until the others have had a turn.
    """
    sensors, subchannels = problem.log_floor.shape
    sets = np.arange(len(sampling))
    owner = np.full((len(sampling), subchannels), -1)
    waiting = sampling.copy()
    for _ in range(subchannels):
        open_links = waiting[:, :, None] & (owner < 0)[:, None, :]
        strongest = np.where(open_links, problem.log_floor, np.inf).reshape(len(sets), -1).argmin(axis=1)
        sensor, subchannel = np.unravel_index(strongest, (sensors, subchannels))
        owner[sets, subchannel] = sensor
        waiting[sets, sensor] = False
        # The paper refills the pool with all sensors, but its text means the samplers.
        waiting |= sampling & ~waiting.any(axis=1, keepdims=True)
    return owner


@cache
def _sampler_sets(sensors: int, subchannels: int) -> Bools:
    sets = [s for size in range(min(sensors, subchannels) + 1) for s in combinations(range(sensors), size)]
    sampling = np.zeros((len(sets), sensors), dtype=bool)
    for row, members in zip(sampling, sets, strict=True):
        row[list(members)] = True
    return sampling

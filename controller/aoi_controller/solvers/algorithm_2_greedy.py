"""The paper's Algorithm 2: try every set of samplers, with the subchannels that Algorithm 3 gives it."""

from functools import cache
from itertools import combinations
from math import comb

import numpy as np

from aoi_controller.arrays import Bools, Floats
from aoi_controller.radio.radio import UNLIMITED_W
from aoi_controller.solvers.algorithm_3_subchannels import assign_subchannels
from aoi_controller.solvers.problem import Decision, Problem


def work(sensors: int, subchannels: int) -> int:
    sets = sum(comb(sensors, size) for size in range(min(sensors, subchannels, 40) + 1))
    return sets * sensors * subchannels


def solve(problem: Problem, worth_w: Floats) -> Decision:
    sensors, subchannels = problem.log_floor.shape
    sampling = _sampler_sets(sensors, subchannels)
    # No set does better than its members would each alone, and one member alone does just that.
    solo_loss_w = np.minimum(problem.solo_cost_w, UNLIMITED_W) - worth_w
    sampling = sampling[sampling @ solo_loss_w <= solo_loss_w.min(initial=0)]
    owner = assign_subchannels(problem, sampling)
    which, sensor = np.nonzero(sampling)
    cost_w = problem[sensor].cost_w(owner[which] == sensor[:, None])
    best = np.bincount(which, cost_w - worth_w[sensor], minlength=len(sampling)).argmin()
    samplers = np.flatnonzero(sampling[best])
    return Decision.of(problem, samplers, owner[best] == samplers[:, None])


@cache
def _sampler_sets(sensors: int, subchannels: int) -> Bools:
    sets = [s for size in range(min(sensors, subchannels) + 1) for s in combinations(range(sensors), size)]
    sampling = np.zeros((len(sets), sensors), dtype=bool)
    for row, subset_bits in zip(sampling, sets, strict=True):
        row[list(subset_bits)] = True
    return sampling

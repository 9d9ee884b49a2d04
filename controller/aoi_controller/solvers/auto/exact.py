"""The optimum of a slot with few subchannels: list every bundle, and pack the best disjoint ones."""

from functools import cache
from itertools import pairwise

import numpy as np

from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.solvers.auto import branching
from aoi_controller.solvers.auto.bundles import every_bundle, subset_bits
from aoi_controller.solvers.problem import Problem

# Past these, dynamic programming was the faster method when timed on random slots.
_BRANCH_BUNDLES = 600
_BRANCH_STEPS = 700


def allocate(problem: Problem, worth_w: Floats) -> Bools:
    """The subchannels that each sensor holds in the optimum."""
    sensors, subchannels = problem.log_floor.shape
    sensor, subset, profit_w, ranking = every_bundle(problem, worth_w, subchannels)
    subsets = subset_bits(subchannels)
    mask = np.vecdot(subsets.take(subset, axis=0), np.exp2(ranking).take(sensor, axis=0)).astype(np.int16)
    chosen = branching.pack(sensor, mask, profit_w, _BRANCH_STEPS) if len(mask) <= _BRANCH_BUNDLES else None
    if chosen is None:
        chosen = _over_subsets(sensor, mask.astype(np.intp), profit_w, subchannels)
    masks = [0] * sensors
    for entry in chosen:
        masks[sensor.item(entry)] = mask.item(entry)
    return np.greater(subsets.take(masks, axis=0), 0)


def _over_subsets(sensor: Ints, mask: Ints, profit_w: Floats, subchannels: int) -> list[int]:
    """Dynamic programming: at most 3^subchannels steps for each sensor."""
    rests, rest_counts = _disjoint(subchannels)
    # With w subchannels in a bundle, at most N - w others sample. So one of the N - w + 1 sensors
    # that want the bundle most is always free to take it.
    order = np.lexsort((-profit_w, mask))
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order)) - mask[order].searchsorted(mask[order])
    wanted = np.flatnonzero(rank <= subchannels - np.bitwise_count(mask))
    sensor, mask, profit_w = sensor[wanted], mask[wanted], profit_w[wanted]
    spans = [slice(*ends) for ends in pairwise([0, *(np.flatnonzero(np.diff(sensor)) + 1), len(sensor)])]

    stages = [np.zeros(1 << subchannels)]  # the best that the sensors so far earn within each subset
    for span in spans[:-1]:
        rest = np.concatenate([rests[bundle] for bundle in mask[span].tolist()])
        repeats = rest_counts[mask[span]]
        best_w = stages[-1].copy()
        np.maximum.at(best_w, rest + mask[span].repeat(repeats), best_w[rest] + profit_w[span].repeat(repeats))
        stages.append(best_w)

    chosen, free = [], (1 << subchannels) - 1
    for span, before_w in zip(reversed(spans), reversed(stages), strict=True):
        total_w = (before_w[free & ~mask[span]] + profit_w[span]) * (mask[span] & ~free == 0)
        choice = total_w.argmax()
        if total_w[choice] > before_w[free]:
            chosen.append(int(wanted[span][choice]))
            free ^= int(mask[span][choice])
    return chosen


@cache
def _disjoint(subchannels: int) -> tuple[list[Ints], Ints]:
    """For each subset, all subsets that share nothing with it, and how many they are."""
    every = np.arange(1 << subchannels)
    rests = [every[every & subset == 0] for subset in every]
    return rests, np.array([len(rest) for rest in rests])

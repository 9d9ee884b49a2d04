"""Local search by assignment: samplers put a subchannel each on the market, and anyone may take one.

From an empty start the first round is the exact optimum with one subchannel each.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.solvers.auto.bundles import level_on, profit_w, usefulness_w
from aoi_controller.solvers.problem import Problem

_WORK = 300_000  # links looked at, over all rounds, which bounds a large slot's time


def improve(problem: Problem, worth_w: Floats, held: Bools, rounds: int, patience: int) -> tuple[Bools, float]:
    """An allocation at least as good as `held`, and its profit. It stops after `patience` rounds with no gain."""
    best_w, idle_rounds, widest = 0.0, 0, int(held.sum(axis=1).max())
    for _ in range(min(rounds, max(_WORK // held.size, 2))):
        # With one subchannel each, selling them all would repeat the first round. So keep and add.
        kept = held if widest <= 1 and not idle_rounds else held & ~_for_sale(problem, held, idle_rounds)
        market = np.flatnonzero(~kept.any(axis=0))
        if kept is held and best_w and not len(market):
            break
        earned_w, with_w = _with_one_more(problem, worth_w, kept, market)
        gain_w = np.maximum(with_w - earned_w[:, None], 0)
        buyers, lots = linear_sum_assignment(gain_w, maximize=True)
        sold = gain_w[buyers, lots] > 0
        buyers, lots = buyers[sold], lots[sold]
        earned_w[buyers] = with_w[buyers, lots]
        held = kept & (earned_w > 0)[:, None]
        held[buyers] = kept[buyers]
        held[buyers, market[lots]] = True
        total_w, widest = float(earned_w.sum()), int(held.sum(axis=1).max())
        idle_rounds = 0 if total_w > best_w * (1 + 1e-12) else idle_rounds + 1
        best_w = total_w
        if idle_rounds >= min(patience, widest):
            break
    return held, best_w


def _for_sale(problem: Problem, held: Bools, skip: int) -> Bools:
    """Each sampler's subchannel that others want most compared with itself, after the first `skip`."""
    width = held.sum(axis=1)
    use_w = usefulness_w(problem.log_floor, level_on(problem, held)) * (width > 0)[:, None]
    order = np.where(held, use_w - (use_w * ~held).max(axis=0), np.inf).argsort(axis=1)
    pick = order[np.arange(len(held)), skip % np.maximum(width, 1)]
    offered: Bools = np.arange(held.shape[1]) == pick[:, None]
    return offered


def _with_one_more(problem: Problem, worth_w: Floats, kept: Bools, market: Ints) -> tuple[Floats, Floats]:
    """Each sensor's profit on what it keeps, and on that plus each subchannel on the market."""
    log_floor, floor_w = problem.log_floor, problem.floor_w
    shape = (len(kept), len(market) + 1)  # the last column adds nothing
    added_log, added_w, added = np.zeros(shape), np.zeros(shape), np.ones(shape[1])
    added_log[:, :-1], added_w[:, :-1], added[-1] = log_floor[:, market], floor_w[:, market], 0
    width = kept.sum(axis=1, keepdims=True) + added
    owed = (log_floor * kept).sum(axis=1) + problem.radios.load_nats
    level = (added_log + owed[:, None]) / np.maximum(width, 1)
    added_log[:, -1] = -np.inf
    worst = np.maximum(added_log, np.where(kept, log_floor, -np.inf).max(axis=1, keepdims=True))
    useful = (level > worst) & (width > 0)
    sensor, column = useful.nonzero()

    def subchannels_of(entry: Ints) -> Bools:
        extra = np.append(market, -1)[column[entry], None]
        bundles: Bools = kept[sensor[entry]] | (extra == np.arange(kept.shape[1]))
        return bundles

    floor_sum_w = added_w + (floor_w * kept).sum(axis=1, keepdims=True)
    table_w = np.zeros(shape)
    table_w[useful] = profit_w(
        problem, worth_w, sensor, width[useful], level[useful], floor_sum_w[useful], subchannels_of
    )
    return table_w[:, -1], table_w[:, :-1]

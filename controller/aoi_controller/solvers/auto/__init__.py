"""Picks the cheapest method that is exact, or nearly so, for the slot at hand. All have bounded work."""

import numpy as np

from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.solvers.auto import exact, pricing, trading, widths
from aoi_controller.solvers.auto.bundles import every_bundle, fill, level_on, profit_by_width
from aoi_controller.solvers.problem import Decision, Problem

# These trade a slot's solving time against its distance from the optimum. They were set by timing random slots.
_EXACT_SUBCHANNELS = 10
_EXACT_CONTENDERS = 256
_LEVELLED_CONTENDERS = 64  # pricing a bundle takes far longer on a radio with levels
_LIGHT_LOAD_NATS = 0.25  # below this, more subchannels save a sensor at most an eighth of its power
_LISTED_DEPTH = 8  # of each sensor's best subchannels; each one more doubles its bundles


def solve(problem: Problem, worth_w: Floats) -> Decision:
    subchannels = problem.log_floor.shape[1]
    contenders = problem.worth_sampling(worth_w)
    if not len(contenders):
        return Decision(contenders, np.zeros((0, subchannels)))
    radios = problem.radios
    if radios.has_width_limit and radios.max_subchannels[contenders].max() == 1:
        method, most = _assign, len(contenders)
    elif subchannels <= _EXACT_SUBCHANNELS:
        method, most = exact.allocate, _LEVELLED_CONTENDERS if radios.has_levels else _EXACT_CONTENDERS
    elif radios.load_nats[contenders].max() <= _LIGHT_LOAD_NATS and not radios.has_levels:
        method, most = _trade, 256 + subchannels
    else:
        method, most = _search, 48 + subchannels
    if len(contenders) > most:
        contenders = contenders[_shortlist(problem[contenders], worth_w[contenders], most)]
    contest = problem[contenders]
    power_w = fill(contest, method(contest, worth_w[contenders]))
    sampling = np.add.reduce(power_w, axis=1) > 0
    return Decision(contenders[sampling], power_w[sampling])


def _assign(problem: Problem, worth_w: Floats) -> Bools:
    return trading.improve(problem, worth_w, np.zeros(problem.log_floor.shape, dtype=bool), 1, patience=1)[0]


def _trade(problem: Problem, worth_w: Floats) -> Bools:
    return trading.improve(problem, worth_w, np.zeros(problem.log_floor.shape, dtype=bool), 16, patience=2)[0]


def _search(problem: Problem, worth_w: Floats) -> Bools:
    subchannels = problem.log_floor.shape[1]
    rounds = min(subchannels, 32)
    bundles = every_bundle(problem, worth_w, _LISTED_DEPTH)
    best = pricing.allocate(bundles, subchannels)
    if _leftovers_wanted(problem, worth_w, best[0]):
        best = trading.improve(problem, worth_w, best[0], rounds, patience=1)
    # Look further only if some sensor would gain noticeably from subchannels beyond those listed.
    listed_w = np.zeros(len(worth_w))
    np.maximum.at(listed_w, bundles.sensor, bundles.profit_w)
    if (worth_w - problem.solo_cost_w - listed_w).max() > 0.02 * best[1] or not best[1]:
        for start in widths.starts(problem, worth_w):
            other = trading.improve(problem, worth_w, start, rounds, patience=3)
            if other[1] > best[1] * (1 + 1e-12):
                best = other
    return best[0]


def _leftovers_wanted(problem: Problem, worth_w: Floats, held: Bools) -> bool:
    """Whether anyone could use an idle subchannel, which may not have been among those listed for it."""
    idle: Bools = ~np.logical_or.reduce(held)
    if not idle.any():
        return False
    sampling = held.any(axis=1)
    if (problem.log_floor[:, idle] < level_on(problem, held))[sampling].any():
        return True
    return bool((problem.cost_w(idle) < worth_w)[~sampling].any())


def _shortlist(problem: Problem, worth_w: Floats, most: int) -> Ints:
    """The sensors nearest to winning at some width, and those that win with one subchannel each."""
    table_w = profit_by_width(problem, worth_w)
    width = np.flatnonzero(table_w.any(axis=0))
    table_w = table_w[:, width]
    subchannels_ahead = (-table_w).argsort(axis=0).argsort(axis=0) * (width + 1.0)
    standing = subchannels_ahead.min(axis=1, where=table_w > 0, initial=np.inf)
    standing[_assign(problem, worth_w).any(axis=1)] = -1
    return np.sort(standing.argsort(kind="stable")[:most])

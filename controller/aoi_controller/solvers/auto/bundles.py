"""What a bundle of subchannels earns a sensor: its worth less its cost.

Only bundles that water-filling uses whole are priced, since any other is a smaller bundle plus
subchannels that carry nothing. Their power has a closed form: width * level - sum(floors).
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.radio.power import HIGHEST_LOG_LEVEL, UNUSABLE_LOG_FLOOR, on_levels
from aoi_controller.solvers.problem import Problem

_LEVELS_WORK = 400_000  # array elements; past this, only the most promising bundles are priced


@cache
def subset_bits(subchannels: int) -> Floats:
    """(subsets, subchannels) of 0 and 1. A subset's number is its bit mask."""
    return ((np.arange(1 << subchannels)[:, None] >> np.arange(subchannels)) & 1).astype(float)


def profit_w(
    problem: Problem,
    worth_w: Floats,
    sensor: Ints,
    width: Floats,
    level: Floats,
    floor_sum_w: Floats,
    subchannels_of: Callable[[Ints], Bools],
) -> Floats:
    """The profit of each bundle in a list, or zero if it has none. `level` is the water's logarithm.

    `subchannels_of` gives the subchannels of some of the list's entries. Only radios with levels need it.
    """
    radios = problem.radios
    power_w = width * np.exp(np.minimum(level, HIGHEST_LOG_LEVEL)) - floor_sum_w
    net_w = (worth_w - radios.overhead_w)[sensor]
    budget_w = np.minimum(net_w, radios.max_w[sensor])
    budget_w[level >= HIGHEST_LOG_LEVEL] = -np.inf  # it has an unusable subchannel
    if radios.has_width_limit:
        budget_w[width > radios.max_subchannels[sensor]] = -np.inf
    if radios.has_levels and len(entry := np.flatnonzero(power_w <= budget_w)):
        # Levels only add to the cost, so the closed form has already ruled out most bundles.
        most = max(_LEVELS_WORK // problem.log_floor.shape[1], 1)
        if len(entry) > most:
            by_promise = entry[((net_w - power_w) / width)[entry].argpartition(-most)]
            entry, budget_w[by_promise[:-most]] = by_promise[-most:], -np.inf
        ranked = np.sort(np.where(subchannels_of(entry), problem.log_floor[sensor[entry]], UNUSABLE_LOG_FLOOR), axis=1)
        ranked = ranked[:, : int(width[entry].max())].T.copy()
        power_w[entry] = on_levels(ranked, ranked < UNUSABLE_LOG_FLOOR, radios[sensor[entry]]).sum(axis=0)
    return np.where(power_w <= budget_w, net_w - power_w, 0.0)


class Bundles(NamedTuple):
    """A list of bundles, in order of sensor."""

    sensor: Ints
    subset: Ints  # a bit mask over the sensor's ranking
    profit_w: Floats
    ranking: Ints  # (sensors, depth): each sensor's subchannels, best first

    def subchannels_of(self, entry: Ints, subchannels: int) -> Bools:
        """(entries, subchannels)."""
        held = np.zeros((len(entry), subchannels), dtype=bool)
        bits = subset_bits(self.ranking.shape[1])[self.subset[entry]]
        held[np.arange(len(entry))[:, None], self.ranking[self.sensor[entry]]] = bits
        return held


def every_bundle(problem: Problem, worth_w: Floats, depth: int) -> Bundles:
    """All bundles with a profit among each sensor's `depth` best subchannels."""
    subchannels = problem.log_floor.shape[1]
    subsets, widths, to_cover, worst = _ranked_subsets(depth)
    ranking = problem.log_floor.argsort(axis=1)[:, :depth]
    floors = np.sort(problem.log_floor, axis=1)[:, :depth]
    ranked = np.concatenate([floors, problem.radios.load_nats[:, None]], axis=1)
    # A ranked subset's worst subchannel is its highest bit. So the water's cover over that one is
    # linear in the log floors, and one product gives it for all subsets.
    cover = ranked.dot(to_cover).ravel()
    entry = (cover > 0).nonzero()[0]
    sensor, subset = entry >> depth, entry & ((1 << depth) - 1)
    level = cover[entry] + ranked.take(sensor * (depth + 1) + worst[subset])
    floor_sum_w = np.exp(floors).dot(subsets).take(entry)
    earned_w = profit_w(
        problem,
        worth_w,
        sensor,
        widths[subset],
        level,
        floor_sum_w,
        lambda entry: Bundles(sensor, subset, level, ranking).subchannels_of(entry, subchannels),
    )
    kept = earned_w.nonzero()[0]
    return Bundles(sensor[kept], subset[kept], earned_w[kept], ranking)


def profit_by_width(problem: Problem, worth_w: Floats) -> Floats:
    """(sensors, widths): the profit on a sensor's best subchannel, its best two, and so on."""
    ranked = np.sort(problem.log_floor, axis=1)
    width = np.arange(1.0, ranked.shape[1] + 1)
    level = (ranked.cumsum(axis=1) + problem.radios.load_nats[:, None]) / width
    useful = level > ranked
    sensor, worst = useful.nonzero()
    table_w = np.zeros(ranked.shape)
    table_w[useful] = profit_w(
        problem,
        worth_w,
        sensor,
        width[worst],
        level[useful],
        np.exp(ranked).cumsum(axis=1)[useful],
        lambda entry: problem.log_floor.argsort(axis=1).argsort(axis=1)[sensor[entry]] <= worst[entry, None],
    )
    return table_w


def usefulness_w(log_floor: Floats, level: Floats) -> Floats:
    """About what a subchannel saves a sensor whose water stands at `level`."""
    cover = np.maximum(level - log_floor, 0)
    saving_w: Floats = np.exp(np.minimum(level, HIGHEST_LOG_LEVEL)) * (cover + np.expm1(-cover))
    return saving_w


def level_on(problem: Problem, held: Bools) -> Floats:
    """(sensors, 1): the log of the water level on each sensor's bundle."""
    weight = held.astype(float)
    total: Floats = np.vecdot(problem.log_floor, weight) + problem.radios.load_nats
    total /= np.maximum(np.vecdot(weight, weight), 1)
    return total[:, None]


@cache
def _ranked_subsets(subchannels: int) -> tuple[Floats, Floats, Floats, Ints]:
    subsets = subset_bits(subchannels).T.copy()
    widths = subsets.sum(axis=0)
    worst = (subsets * np.arange(subchannels)[:, None]).argmax(axis=0)
    to_cover = np.vstack([subsets, np.ones_like(widths)]) / np.maximum(widths, 1)
    to_cover[worst, np.arange(len(worst))] -= 1
    to_cover[:, 0] = 0
    return subsets, widths, to_cover, worst


def fill(problem: Problem, held: Bools) -> Floats:
    """The powers on bundles that were priced here, (sensors, subchannels)."""
    if problem.radios.has_levels:
        return problem.power_w(held)
    power_w: Floats = np.expm1(level_on(problem, held) - problem.log_floor, where=held, out=np.zeros(held.shape))
    power_w *= np.exp(problem.log_floor)
    return power_w

"""Starting points for slots whose bundles are too wide to list: first how many subchannels, then which."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.solvers.auto.bundles import level_on, profit_by_width, usefulness_w
from aoi_controller.solvers.problem import Problem

# Both trade solving time against distance from the optimum. They were set by timing random slots.
_STARTS = 3
_MAX_KNAPSACK_STEPS = 1_000_000


def starts(problem: Problem, worth_w: Floats) -> Iterator[Bools]:
    sensors, subchannels = problem.log_floor.shape
    table_w = profit_by_width(problem, worth_w)
    alone = np.zeros(sensors, dtype=np.intp)
    best, widest = np.unravel_index(table_w.argmax(), table_w.shape)
    alone[best] = widest + 1
    yield _assign_widths(problem, alone)
    density_w = (table_w / np.arange(1, subchannels + 1)).max(axis=1)
    table_w[(-density_w).argsort()[max(_MAX_KNAPSACK_STEPS // subchannels**2, 8) :]] = 0
    for _ in range(_STARTS):
        width = _knapsack(table_w)
        samplers = width.nonzero()[0]
        if len(samplers) < 2:
            return
        yield _assign_widths(problem, width)
        # The knapsack is blind to clashes, so also try without the sampler that earns least.
        table_w[samplers[table_w[samplers, width[samplers] - 1].argmin()]] = 0


def _knapsack(table_w: Floats) -> Ints:
    """How many subchannels each sensor should get, if nobody wanted the same ones."""
    subchannels = table_w.shape[1]
    sizes = np.arange(subchannels + 1)
    left = sizes[:, None] - sizes
    best_w = np.concatenate([np.zeros(subchannels + 1), np.full(subchannels, -np.inf)])  # -inf: left < 0
    choices = []
    for sensor in np.flatnonzero(table_w.any(axis=1)):
        options_w = best_w[left] + np.append(0, table_w[sensor])
        choice = options_w.argmax(axis=1)
        best_w[: subchannels + 1] = options_w[sizes, choice]
        choices.append((sensor, choice))
    width = np.zeros(len(table_w), dtype=np.intp)
    for sensor, choice in reversed(choices):
        width[sensor] = choice[subchannels - width.sum()]
    return width


def _assign_widths(problem: Problem, width: Ints) -> Bools:
    preferred = problem.log_floor.argsort(axis=1).argsort(axis=1) < width[:, None]
    sensor_of = np.arange(len(width)).repeat(width)
    use_w = usefulness_w(problem.log_floor[sensor_of], level_on(problem, preferred)[sensor_of])
    picks, subchannels = linear_sum_assignment(use_w, maximize=True)
    held = np.zeros_like(preferred)
    held[sensor_of[picks], subchannels] = True
    return problem.power_w(held) > 0

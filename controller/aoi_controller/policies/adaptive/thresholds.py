"""The best sampling rule for a lone sensor whose costs are independent and log-normal.

With age priced at mu watts a slot, the rule is to sample at age d if the cost is below w(d), where

    w(0) = 0,    w(d - 1) = E min(w(d), cost) + mu * (d - T)

and mu * T is the average cost per slot. As a multiple of the median cost, w depends only on the
spread of the costs and on the mean age wanted. So one table, built once, serves every sensor.

A deadline forces the last age: w is infinite there. A second table has that rule, with no price on age.
"""

from functools import cache

import numpy as np
from scipy.special import ndtr

from aoi_controller.arrays import Floats, Ints

# The grid of the table. A finer one follows the exact rule more closely, and takes longer to build at each start.
_SPREADS = np.geomspace(0.03, 2.4, 20)  # standard deviation of ln(cost)
_MEAN_AGES = np.geomspace(1.0, 30_000, 128)
_HORIZONS = 1 + np.concatenate([np.geomspace(0.3, 30, 18), np.geomspace(45, 60_000, 8)])  # values of T
_STEPS = 96  # of the recursion; at long horizons each covers several slots
_REACH = 6.0  # the table's oldest age, in mean ages
_COLUMNS = 97  # ages in each row, from 0 to the oldest
_SLOTS_LEFT = np.concatenate([np.arange(16.0), np.geomspace(16, 60_000, 48).round()])  # until a sample is due


def threshold(spread: Floats, mean_age_slots: Floats, age_slots: Floats) -> Floats:
    """w(age) over the median cost, for each sensor."""
    table, row_of = _table()
    row = row_of[_nearest(spread, _SPREADS), _nearest(mean_age_slots, _MEAN_AGES)]
    position = age_slots / mean_age_slots * ((_COLUMNS - 1) / _REACH)
    column = np.minimum(position, _COLUMNS - 2).astype(np.intp)
    entry = row * _COLUMNS + column
    below = table.take(entry)
    interpolated: Floats = below + (position - column) * (table.take(entry + 1) - below)
    return interpolated


def _nearest(value: Floats, grid: Floats) -> Ints:
    steps = np.log(np.maximum(value / grid[0], 1)) * ((len(grid) - 1) / np.log(grid[-1] / grid[0]))
    index: Ints = np.minimum(steps + 0.5, len(grid) - 1).astype(np.intp)
    return index


@cache
def _table() -> tuple[Floats, Ints]:
    spread, horizon = (grid.ravel() for grid in np.meshgrid(_SPREADS, _HORIZONS, indexing="ij"))
    stride = np.maximum(3.2 * horizon / _STEPS, 1)  # slots in one step of the recursion
    ages = np.arange(_STEPS + 1)[:, None] * stride
    mu = 2 / horizon**2
    for _ in range(9):  # Newton's method on w(0) = 0
        w, chance, slope = _recurse(spread, horizon, stride, mu)
        mu = np.clip(mu - w[0] / np.minimum(slope, -1e-9), mu / 8, mu * 8)
    w[0] = 0
    waiting = np.cumprod(np.vstack([np.ones_like(mu), (1 - chance[1:-1]) ** stride]), axis=0)
    mean_age = (waiting * (ages[1:] - (stride - 1) / 2)).sum(axis=0) / waiting.sum(axis=0)
    reach = np.linspace(0, _REACH, _COLUMNS)
    table = np.array([np.interp(reach * mean_age[r], ages[:, r], w[:, r]) for r in range(len(mu))])
    distance = np.abs(np.log(mean_age.reshape(len(_SPREADS), 1, -1) / _MEAN_AGES[:, None]))
    row_of = distance.argmin(axis=2) + np.arange(len(_SPREADS))[:, None] * len(_HORIZONS)
    return np.maximum.accumulate(table, axis=1), row_of


def _recurse(spread: Floats, horizon: Floats, stride: Floats, mu: Floats) -> tuple[Floats, Floats, Floats]:
    """From the oldest age down: w, the chance of sampling, and d w(0) / d mu."""
    mean = np.exp(spread**2 / 2)
    w, chance = np.zeros((2, _STEPS + 1, len(mu)))
    slope = _STEPS * stride + 1 - horizon
    w[-1] = mean + mu * slope
    for step in range(_STEPS, 0, -1):
        chance[step], saving = _saving(w[step], spread, mean)
        overdue = step * stride - horizon
        # Exact for a stride of one slot, and an implicit step, hence stable, for longer ones.
        gain = stride / (1 + (stride - 1) * chance[step])
        w[step - 1] = w[step] + gain * (mu * overdue - saving)
        slope += gain * (overdue - chance[step] * slope)
    return w, chance, slope


def deadline_threshold(spread: Floats, due_age_slots: Floats, age_slots: Floats) -> Floats:
    """w(age) over the median cost, if age has no price and the sensor must sample by `due_age_slots`."""
    table, row = _deadline_table(), _nearest(spread, _SPREADS)
    due = _SLOTS_LEFT.searchsorted(due_age_slots).clip(1, len(_SLOTS_LEFT) - 1)
    # The table has only some due ages, so the slots that are left count as a share of the next one up.
    left = np.maximum(1 - age_slots / due_age_slots, 0) * _SLOTS_LEFT[due]
    position = np.interp(left, _SLOTS_LEFT, np.arange(len(_SLOTS_LEFT)))
    step = np.minimum(position, len(_SLOTS_LEFT) - 2).astype(np.intp)
    later, sooner = table[step, row, due], table[step + 1, row, due]
    interpolated: Floats = later + (position - step) * (sooner - later)
    return interpolated


@cache
def _deadline_table() -> Floats:
    """(slots left, spreads, due ages). The average cost g is found by Newton's method, so that w is 0 at age 0."""
    spread, steps = _SPREADS[:, None], len(_SLOTS_LEFT)
    mean, due = np.exp(spread**2 / 2), np.arange(steps)
    average = mean / np.maximum(_SLOTS_LEFT, 1) / 2
    w, slope = np.zeros((2, steps, len(_SPREADS), steps))
    for _ in range(10):
        w[0], w[1], slope[1] = mean, mean - average, -1  # with none left it is forced, at the mean cost
        for step, stride in enumerate(np.diff(_SLOTS_LEFT)[1:].tolist(), 1):
            chance, saving = _saving(w[step], spread, mean)
            gain = stride / (1 + (stride - 1) * chance)
            w[step + 1] = w[step] - gain * (saving + average)
            slope[step + 1] = slope[step] - gain * (chance * slope[step] + 1)
        step_size = w[due, :, due].T / np.minimum(slope[due, :, due].T, -1)
        average = np.clip(average - step_size, average / 8, average * 8)
    return np.maximum(w, 0)


def _saving(w: Floats, spread: Floats, mean: Floats) -> tuple[Floats, Floats]:
    """The chance that a cost is below w, and w - E min(w, cost)."""
    score = np.log(np.maximum(w, 1e-30)) / spread
    chance = ndtr(score)
    return chance, w * chance - mean * ndtr(score - spread)

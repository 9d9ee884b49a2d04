"""The least power that carries one packet over given subchannels.

A subchannel's floor is noise / gain, in watts, and a packet fits when sum(ln(1 + power / floor))
reaches the load. Arrays here are (subchannels, rows), best subchannel first: each column is one
packet on one radio. That way round, numpy reduces across a few long rows, which is much faster.
"""

import math
from functools import cache

import numpy as np

from aoi_controller.arrays import Bools, Floats
from aoi_controller.radio.radio import NATS_PER_DB, UNLIMITED_W
from aoi_controller.radio.radio_table import RadioTable

# Water never rises above the highest level, so it never reaches an unusable floor.
HIGHEST_LOG_LEVEL = math.log(UNLIMITED_W) + 10
UNUSABLE_LOG_FLOOR = HIGHEST_LOG_LEVEL + 10
# A radio with levels may do better on fewer subchannels than water-filling takes. Each width tried costs time.
_WIDTHS_TRIED = 10
_LEVELS_WORK = 100_000  # array elements; a big cell tries fewer widths


def least_power(log_floor: Floats, radios: RadioTable) -> tuple[Floats, Floats]:
    """Watts on each subchannel, and each column's total, which is inf if its radio cannot carry the packet.

    Trailing subchannels that no column uses may be left off.
    """
    width = _widths(len(log_floor))
    if radios.has_width_limit:
        width = width[: int(radios.max_subchannels.max(initial=1))]
        log_floor = np.where(width <= radios.max_subchannels, log_floor[: len(width)], UNUSABLE_LOG_FLOOR)
    # Water-filling: the level falls with each subchannel that is worth using, and then rises.
    levels = _running_sum(log_floor)
    levels += radios.load_nats
    levels /= width
    level = np.minimum.reduce(levels, initial=HIGHEST_LOG_LEVEL)
    height = np.minimum(log_floor - level, 0, out=levels)
    power_w = np.expm1(height, out=height)
    power_w *= -np.exp(level)
    if radios.has_levels:
        power_w = _best_width(log_floor, power_w, radios)
    total_w = np.add.reduce(power_w)
    total_w[(total_w > radios.max_w) | (level >= HIGHEST_LOG_LEVEL)] = np.inf
    return power_w, total_w


def _running_sum(values: Floats) -> Floats:
    # For few subchannels, a product with a triangle is several times faster than cumsum down the rows.
    return _triangle(len(values)) @ values if len(values) <= 32 else values.cumsum(axis=0)


@cache
def _triangle(size: int) -> Floats:
    return np.tri(size)


@cache
def _widths(size: int) -> Floats:
    return np.arange(1.0, size + 1)[:, None]


def _best_width(log_floor: Floats, ideal_w: Floats, radios: RadioTable) -> Floats:
    widest = (ideal_w > 0).sum(axis=0)
    log_floor = log_floor[: widest.max(initial=1)]
    subchannels, rows = log_floor.shape
    tries = min(subchannels, _WIDTHS_TRIED)
    if tries * log_floor.size > _LEVELS_WORK:
        tries = max(_LEVELS_WORK // log_floor.size, 1)
        # Leave out widths whose minimum powers alone would cost twice the ideal.
        widest = np.minimum(widest, np.ceil(2 * ideal_w.sum(axis=0) / np.maximum(radios.min_w, 1 / UNLIMITED_W)))
    width = np.maximum(np.ceil(widest * np.arange(1, tries + 1)[:, None] / tries), 1).ravel()
    row = np.tile(np.arange(rows), tries)
    power_w = on_levels(log_floor[:, row], np.arange(subchannels)[:, None] < width, radios[row])
    best = power_w.sum(axis=0).reshape(tries, rows).argmin(axis=0)
    chosen: Floats = power_w[:, best * rows + np.arange(rows)]
    return chosen


def on_levels(log_floor: Floats, used: Bools, radios: RadioTable) -> Floats:
    """Watts that the radio can really set, with power on every one of the leading `used` subchannels."""
    floor_w = np.exp(log_floor)
    least_rate = np.log1p(radios.min_w / floor_w) * used
    # The leading subchannels are under water; the rest stay at the minimum and carry what they can.
    filled = radios.load_nats - least_rate.sum(axis=0) + (log_floor + least_rate).cumsum(axis=0)
    levels = filled / np.arange(1, len(log_floor) + 1)[:, None]
    level = levels.min(axis=0, where=used, initial=HIGHEST_LOG_LEVEL)
    lowest_w = np.maximum(radios.min_w, 1 / UNLIMITED_W)
    power_w: Floats = np.maximum(floor_w * np.expm1(level - log_floor), lowest_w)
    if radios.step_db.any():
        power_w = np.where(radios.step_db > 0, _on_steps(power_w, floor_w, used, lowest_w, radios), power_w)
    power_w *= used
    return power_w


def _on_steps(power_w: Floats, floor_w: Floats, used: Bools, lowest_w: Floats, radios: RadioTable) -> Floats:
    """Exact on one subchannel. On several this is a knapsack, solved by marginal rate per watt."""
    step = np.where(radios.step_db > 0, radios.step_db, 1.0) * NATS_PER_DB

    def step_up(watts: Floats) -> Floats:
        return np.exp(np.ceil(np.log(watts * 1e3) / step - 1e-9) * step) / 1e3

    def rate(watts: Floats) -> Floats:
        return np.log1p(watts / floor_w) * used

    high_w = step_up(power_w)
    if len(power_w) == 1:
        return high_w
    low_w = np.maximum(high_w / np.exp(step), lowest_w)
    # From all rounded up, round down those that save the most per nat while the packet still fits.
    lost = rate(high_w) - rate(low_w)
    order = np.argsort(lost / np.maximum(high_w - low_w, 1e-9 * high_w), axis=0, kind="stable")
    spare = rate(high_w).sum(axis=0) - radios.load_nats
    lower = np.empty_like(used)
    np.put_along_axis(lower, order, np.take_along_axis(lost, order, axis=0).cumsum(axis=0) <= spare, axis=0)
    # Then let one subchannel settle the balance, from there and from all rounded down.
    columns = np.arange(power_w.shape[1])
    settled = []
    for start_w in (np.where(lower, low_w, high_w), low_w):
        carried = rate(start_w)
        owed = np.minimum(radios.load_nats - carried.sum(axis=0) + carried, 100)
        needed_w = step_up(np.maximum(floor_w * np.expm1(owed), lowest_w))
        best = np.where(used, needed_w - start_w, np.inf).argmin(axis=0)
        start_w[best, columns] = needed_w[best, columns]
        fits = rate(start_w).sum(axis=0) >= radios.load_nats * (1 - 1e-9)
        settled.append(np.where(fits, start_w, high_w))
    first, second = settled
    return np.where((first * used).sum(axis=0) <= (second * used).sum(axis=0), first, second)

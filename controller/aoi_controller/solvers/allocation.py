"""`solve_slot`, the public way to solve one slot with no cell."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from aoi_controller.arrays import Floats
from aoi_controller.radio import Radio, RadioTable
from aoi_controller.solvers import SolverName, choose_solver
from aoi_controller.solvers.problem import Problem, decibels


@dataclass(frozen=True)
class Allocation:
    """A slot's transmit powers."""

    power_w: Floats  # (sensors, subchannels), zero where not assigned


def solve_slot(
    gain: ArrayLike, worth_w: ArrayLike, radio: Radio | list[Radio], solver: SolverName = "auto"
) -> Allocation:
    """Choose samplers, disjoint subchannels and powers for one slot.

    `gain` is linear, (sensors, subchannels), with 0 or NaN where a subchannel is unusable. `worth_w`
    is what each sensor's sample is worth. `radio` is one for all sensors, or a list of one each.
    """
    gain, worth_w = np.asarray(gain, dtype=float), np.asarray(worth_w, dtype=float)
    if gain.ndim != 2 or worth_w.shape != gain.shape[:1]:
        raise ValueError(f"gain must be (K, N) and worth_w (K,), not {gain.shape} and {worth_w.shape}")
    if np.count_nonzero(np.isfinite(worth_w)) < len(worth_w):
        raise ValueError("worth_w must be finite")
    radios = _radios(radio if isinstance(radio, Radio) else tuple(radio), gain.shape)
    solve = choose_solver(solver, *gain.shape)
    power_w = np.zeros(gain.shape)
    if gain.size:
        decision = solve(Problem.of_linear(gain, radios), worth_w)
        rows, chosen_w = decision.samplers, decision.power_w
        power_w[rows] = radios.radiated_w(decibels(gain), rows, chosen_w) if radios.level_tables else chosen_w
    return Allocation(power_w)


@lru_cache(maxsize=8)
def _radios(radio: Radio | tuple[Radio, ...], shape: tuple[int, int]) -> RadioTable:
    sensors, subchannels = shape
    each = (radio,) * sensors if isinstance(radio, Radio) else radio
    if len(each) != sensors or any(one.subchannels != subchannels for one in each):
        raise ValueError(f"gain is {shape}, so each of {sensors} sensors needs a radio of {subchannels} subchannels")
    return RadioTable.of(each)

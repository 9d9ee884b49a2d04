"""Solvers of the per-slot problem: minimise the samplers' cost less their worth.

`greedy` is the paper's Algorithm 2, `exhaustive` its yardstick, and `auto` our default. A solver is a function from a
`Problem` and each sensor's worth to a `Decision`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from aoi_controller.arrays import Floats
from aoi_controller.radio import Radio, RadioTable
from aoi_controller.solvers.problem import Decision, Problem, decibels

SolverName = Literal["auto", "greedy", "exhaustive"]
Solver = Callable[[Problem, Floats], Decision]

# Array elements in a slot's worst case; about a tenth of a second.
_MAX_WORK = 5_000_000


@lru_cache(maxsize=64)
def choose_solver(name: str, sensors: int, subchannels: int) -> Solver:
    """The named solver, if it can finish a slot of this size."""
    # They bring in scipy, half of a small daemon's memory, which a cell with no reporters can do without.
    from aoi_controller.solvers import algorithm_2_greedy, auto, exhaustive

    if name == "auto":
        return auto.solve
    searches = {
        "greedy": (algorithm_2_greedy.solve, algorithm_2_greedy.work),
        "exhaustive": (exhaustive.solve, exhaustive.work),
    }
    if name not in searches:
        raise ValueError(f"unknown solver {name!r}; use auto, greedy or exhaustive")
    solve, work = searches[name]
    if work(sensors, subchannels) > _MAX_WORK:
        raise ValueError(
            f"the {name} solver cannot finish a slot of {sensors} sensors and {subchannels} subchannels; use auto"
        )
    return solve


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

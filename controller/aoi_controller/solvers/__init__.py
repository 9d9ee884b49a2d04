"""Solvers of the per-slot problem: minimise the samplers' cost less their worth.

`greedy` is the paper's Algorithm 2, `exhaustive` its yardstick, and `auto` our default. A solver is a function from a
`Problem` and each sensor's worth to a `Decision`.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Literal

from aoi_controller.arrays import Floats
from aoi_controller.solvers.problem import Decision, Problem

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

"""The paper's Algorithm 1: drift-plus-penalty with one weight V for the whole cell."""

from aoi_controller.arrays import Bools
from aoi_controller.ledger import Ledger
from aoi_controller.policies.base import Policy
from aoi_controller.solvers import Solver
from aoi_controller.solvers.problem import Decision, Problem


class DriftPlusPenalty(Policy):
    queue_cap = 10_000.0  # a large V needs a long queue

    def __init__(self, v: float, solve: Solver) -> None:
        self._v = v
        self._solve = solve

    def decide(self, problem: Problem, ledger: Ledger, eligible: Bools) -> Decision:
        age = ledger.age_slots
        worth_w = ((age + 1) ** 2 - 1 + 2 * ledger.virtual_queue * age) / (2 * self._v)
        return self._solve(problem, worth_w * eligible)

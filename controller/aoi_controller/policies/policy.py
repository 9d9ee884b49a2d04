"""What is asked of a policy that grants slot by slot."""

from abc import ABC, abstractmethod

import numpy as np

from aoi_controller.accounting.age_tracker import Ages
from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.columns import Columns, columns_of
from aoi_controller.plan import Plan
from aoi_controller.solvers import choose_solver
from aoi_controller.solvers.problem import Decision, Problem

# A sample that is due is worth so many times the slot's highest cost, which pays for a poor subchannel. With far more,
# rounding would hide the costs from the solver.
_DUE_WORTH_RATIO = 1e4


class Policy(ABC):
    """Decides who samples in a slot, from the ages and what each sample would cost."""

    def __init__(self, plan: Plan) -> None:
        self.last_worth_w = np.full(len(plan.sensors), np.nan)  # as the solver was given them; NaN if there is none

    def prepare(self, ages: Ages) -> None:  # noqa: B027
        """May be called while the slot's reports are awaited. Late updates can still change the ages."""

    def hear(self, gain_db: Floats) -> None:  # noqa: B027
        """The gains as they were reported, with no margin, for the `decide` that follows."""

    @abstractmethod
    def decide(self, problem: Problem, ages: Ages, eligible: Bools) -> Decision: ...

    @abstractmethod
    def sleep_slots(self, problem: Problem, ages: Ages, samplers: Ints) -> Ints:
        """For each of this slot's samplers: in how many slots it should report again, if it may sleep."""

    def learn(self, problem: Problem, decision: Decision) -> None:  # noqa: B027
        """Called once the slot's commands are on their way, so that it delays none of them."""

    def advance(self, slots: int, excess_age: Floats, ages: Ages) -> None:  # noqa: B027
        """`slots` have ended, in which ages stood `excess_age` above their limits in all."""

    def columns(self) -> Columns:
        """Its saved state, and that of its parts."""
        return columns_of(self)


class WorthPolicy(Policy):
    """A policy that says what each sample is worth, and leaves the solver to weigh that against the costs."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._solve = choose_solver(plan.solver, len(plan.sensors), plan.subchannels)

    @abstractmethod
    def worth_w(self, problem: Problem, ages: Ages) -> Floats: ...

    def decide(self, problem: Problem, ages: Ages, eligible: Bools) -> Decision:
        self.last_worth_w = self.worth_w(problem, ages) * eligible
        if ages.due and ages.due.priority.any():
            priority = ages.due.priority + ages.due.priority_if_wanted * (problem.solo_cost_w < self.last_worth_w)
            self.last_worth_w = _with_due_first(self.last_worth_w, problem.solo_cost_w, priority)
        return self._solve(problem, self.last_worth_w)


def _with_due_first(worth_w: Floats, cost_w: Floats, priority: Floats) -> Floats:
    """Worths at which each sample that is due outbids all that are not, and each with a lower priority."""
    is_due = priority > 0
    contends = is_due | (cost_w < worth_w)
    unit_w = _DUE_WORTH_RATIO * cost_w[contends].max()
    # Worths beyond that unit keep their order, on a log scale, so that a policy's huge ones need no huger ones.
    raised_w: Floats = np.minimum(worth_w, unit_w) + unit_w * np.log(np.maximum(worth_w / unit_w, 1))
    rank = np.unique(priority[is_due], return_inverse=True)[1]
    raised_w[is_due] = raised_w[contends & ~is_due].sum() + unit_w * (1 + rank)
    return raised_w

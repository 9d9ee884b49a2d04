"""What is asked of a policy that grants slot by slot."""

from abc import ABC, abstractmethod

import numpy as np

from aoi_controller.accounting.age_tracker import Ages
from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.columns import Columns, columns_of
from aoi_controller.plan import Plan
from aoi_controller.solvers import choose_solver
from aoi_controller.solvers.problem import Decision, Problem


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
        return self._solve(problem, self.last_worth_w)

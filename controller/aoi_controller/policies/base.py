"""What the cell asks of a policy."""

from abc import ABC, abstractmethod

from aoi_controller.arrays import Bools, Columns, Floats
from aoi_controller.ledger import Ledger
from aoi_controller.solvers.problem import Decision, Problem


class Policy(ABC):
    # The virtual queue stops here, in squared limits, so that an overload cannot wind it up for ever.
    queue_cap = 50.0
    # Columns that start afresh when a sensor's limit changes.
    tied_to_limit: tuple[str, ...] = ()

    @abstractmethod
    def decide(self, problem: Problem, ledger: Ledger, eligible: Bools) -> Decision: ...

    def learn(self, problem: Problem, decision: Decision) -> None:  # noqa: B027
        """Called once the slot's commands are on their way, so that it delays none of them."""

    def advance(self, slots: int, excess_age: Floats, ledger: Ledger) -> None:  # noqa: B027
        """`slots` have ended, in which ages stood `excess_age` above their limits in all."""

    def columns(self) -> Columns:
        return {}

"""The paper's Algorithm 1: drift-plus-penalty with one weight V for the whole cell."""

import numpy as np

from aoi_controller.accounting.age_tracker import Ages
from aoi_controller.arrays import Floats, Ints
from aoi_controller.plan import Plan
from aoi_controller.policies.policy import WorthPolicy
from aoi_controller.solvers.problem import Problem


class DriftPlusPenalty(WorthPolicy):
    """The `dpp` policy: a sample is worth ((age + 1)² - 1 + 2 Q age) / 2V, where Q is the virtual queue."""

    def __init__(self, plan: Plan) -> None:
        if plan.v is None:
            raise ValueError("the dpp policy needs v")
        super().__init__(plan)
        self._v = plan.v

    def worth_w(self, problem: Problem, ages: Ages) -> Floats:
        age = ages.age_slots
        return ((age + 1) ** 2 - 1 + 2 * ages.virtual_queue * age) / (2 * self._v)

    def sleep_slots(self, problem: Problem, ages: Ages, samplers: Ints) -> Ints:
        """Until the age at which a sample that costs what this one did would be worth it, and no longer than fixed."""
        limit = ages.limit_slots[samplers]
        queue = np.maximum(ages.virtual_queue[samplers] - limit, 0) + 1  # as the delivery leaves it
        age = np.sqrt((queue + 1) ** 2 + 2 * self._v * problem.solo_cost_w[samplers]) - (queue + 1)
        # The queue shrinks as the sensor sleeps, so this errs towards waking early.
        slots: Ints = np.clip(np.ceil(age), 1, np.floor(2 * limit - 1)).astype(np.intp)
        return slots

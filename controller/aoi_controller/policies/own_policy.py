"""Runs a user's own policy, and trusts nothing that it returns."""

import numpy as np

from aoi_controller.accounting.age_tracker import Ages
from aoi_controller.arrays import Floats, Ints
from aoi_controller.plan import Plan
from aoi_controller.policies.policy import Policy, WorthPolicy
from aoi_controller.slot_view import SlotView
from aoi_controller.solvers.problem import Problem

_MAX_WORTH_W = 1e100  # a greater one counts as infinite, because the solvers' sums could overflow
# An infinite worth becomes so many times every other worth and cost. With far more, rounding would hide the costs.
_INFINITE_WORTH_RATIO = 1e6


class PolicyFailedError(Exception):
    """The policy can decide no more, and its `successor` must."""

    def __init__(self, successor: Policy) -> None:
        self.successor = successor


class OwnPolicy(WorthPolicy):
    """Asks the user's object for the worths."""

    def __init__(self, plan: Plan, successor: Policy) -> None:
        if plan.policy_source is None:
            raise ValueError(f"the policy {plan.policy} has not been imported")
        super().__init__(plan)
        self._source, self._successor = plan.policy_source, successor
        self._users_policy = plan.policy_source.build()
        self._ids, self._max_age_slots = tuple(plan.ids), plan.max_age_slots
        self._sleep_slots = plan.tighter_limit_slots.astype(np.intp)
        self._gain_db = np.full((len(plan.sensors), plan.subchannels), np.nan)

    def hear(self, gain_db: Floats) -> None:
        self._gain_db = gain_db

    def worth_w(self, problem: Problem, ages: Ages) -> Floats:
        cost_w = problem.solo_cost_w
        arrays = ages.age_slots, ages.limit_slots, self._max_age_slots, ages.virtual_queue, cost_w, self._gain_db
        slot = SlotView(self._ids, *map(_read_only_copy, arrays))
        try:
            return _checked(self._users_policy.worth_w(slot), self._ids, cost_w)
        except (Exception, SystemExit) as error:
            self._source.report_failure(error)
            raise PolicyFailedError(self._successor) from error

    def sleep_slots(self, problem: Problem, ages: Ages, samplers: Ints) -> Ints:
        """Half of a timer's period, since we cannot know when the policy will want the next sample."""
        return self._sleep_slots[samplers]


def _read_only_copy(values: Floats) -> Floats:
    copy = values.copy()
    copy.flags.writeable = False
    return copy


def _checked(answer: object, ids: tuple[str, ...], cost_w: Floats) -> Floats:
    """The answer as worths that any solver can take: finite, and not negative."""
    given = np.asarray(answer)
    if given.shape != cost_w.shape or given.dtype.kind not in "biuf":
        found = f"{type(answer).__name__} of shape {given.shape} and dtype {given.dtype}"
        raise ValueError(f"worth_w must return a number for each sensor, in shape {cost_w.shape}; it returned {found}")
    # Arithmetic on a missing report gives NaN. That sensor cannot be granted anyway, so it is no failure.
    can_send = cost_w < np.inf
    if (is_nan := np.isnan(given) & can_send).any():
        raise ValueError(f"worth_w returned NaN for the sensor {ids[is_nan.argmax()]!r}")
    worth_w: Floats = np.fmax(given.astype(float), 0)
    if (is_infinite := worth_w > _MAX_WORTH_W).any():
        highest_w = max(worth_w.max(where=~is_infinite, initial=0), cost_w.max(where=can_send, initial=0))
        worth_w[is_infinite] = _INFINITE_WORTH_RATIO * highest_w
    return worth_w

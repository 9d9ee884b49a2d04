"""The per-slot policies for sensors that report their channel, by their names in the config."""

from collections.abc import Callable
from typing import NamedTuple

from aoi_controller.plan import Plan
from aoi_controller.policies.algorithm_1_drift_plus_penalty import DriftPlusPenalty
from aoi_controller.policies.fixed_rate import FixedRate
from aoi_controller.policies.own_policy import OwnPolicy
from aoi_controller.policies.policy import Policy

# A virtual queue stops at so many squared limits, so that an overload cannot wind it up for ever. A lower cap ends the
# repayment of an overload sooner, but a policy that decides by the queue needs a long one when its V is large.
_SHORT_QUEUE_CAP = 50.0
_LONG_QUEUE_CAP = 10_000.0


class PolicyKind(NamedTuple):
    """All that the rest of the program knows of a policy."""

    make: Callable[[Plan], Policy]
    queue_cap: float  # in squared limits
    needs_v: bool = False
    uses_solver: bool = True


def _adaptive(plan: Plan) -> Policy:
    from aoi_controller.policies.adaptive.adaptive_policy import AdaptivePolicy  # late, like the solvers

    return AdaptivePolicy(plan)


POLICIES = {
    "adaptive": PolicyKind(_adaptive, _SHORT_QUEUE_CAP),
    "dpp": PolicyKind(DriftPlusPenalty, _LONG_QUEUE_CAP, needs_v=True),
    "fixed": PolicyKind(FixedRate, _SHORT_QUEUE_CAP, uses_solver=False),
}
# It has the queue of dpp, so that it can make the same decisions. Its successor is built ahead, to delay no slot.
_OWN = PolicyKind(lambda plan: OwnPolicy(plan, successor=_adaptive(plan)), _LONG_QUEUE_CAP)


def is_own(name: str) -> bool:
    """Whether it names a user's `module:Class`."""
    return ":" in name


def policy_kind(name: str) -> PolicyKind:
    return _OWN if is_own(name) else POLICIES[name]

"""The per-slot policies for sensors that report their channel, by their names in the config."""

from aoi_controller.plan import Plan
from aoi_controller.policies.algorithm_1_drift_plus_penalty import DriftPlusPenalty
from aoi_controller.policies.fixed_rate import FixedRate
from aoi_controller.policies.policy import Policy
from aoi_controller.solvers import choose_solver


def make_policy(plan: Plan) -> Policy:
    if plan.policy == "fixed":
        return FixedRate(plan.limit_slots)
    solve = choose_solver(plan.solver, len(plan.sensors), plan.subchannels)
    if plan.policy == "adaptive":
        from aoi_controller.policies.adaptive.adaptive_policy import AdaptivePolicy  # late, like the solvers

        return AdaptivePolicy(plan, solve)
    if plan.v is None:
        raise ValueError("the dpp policy needs v")
    return DriftPlusPenalty(plan.v, solve)


def queue_cap(plan: Plan) -> float:
    """Where the virtual queue stops, in squared limits, so that an overload cannot wind it up for ever.

    Both are round figures. A lower cap ends the repayment of an overload sooner, but a large V needs a long queue.
    """
    return 10_000.0 if plan.policy == "dpp" else 50.0

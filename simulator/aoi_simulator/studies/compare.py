"""The policies and the lower bound on the same channels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Protocol, TypeVar

import numpy as np

from aoi_controller.arrays import Floats
from aoi_controller.plan import MAX_STALE_SHARE, Plan
from aoi_controller.policies import policy_kind
from aoi_controller.radio import RadioTable
from aoi_controller.solvers.problem import Problem
from aoi_simulator.scenario import Scenario
from aoi_simulator.studies import bounds, in_memory

AGE_TOLERANCE = 1.005  # over 2,000 slots at short limits, a mean age is this far off by chance
V_TRIALS = 9  # bisections, each a whole run; nine find V to within 2 %
# Deadlines may keep the limits at any V, and then the largest V is not the cheapest. So these are tried too.
DEADLINE_V_FACTORS = (0.1, 0.2, 0.4, 0.8)  # of the likely V
STALE_TOLERANCE = 2 * MAX_STALE_SHARE  # a run holds few late samples, so their share is this far off by chance
STEPS = V_TRIALS + len(DEADLINE_V_FACTORS) + 3  # calls of `progress`, at most
SWEEP_FACTORS = (0.03, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30)  # of the V that a comparison shows


class _Trial(Protocol):
    """What the search for V needs to know of a run."""

    @property
    def mean_power_w(self) -> float: ...
    @property
    def worst_age(self) -> float | None: ...


Trial = TypeVar("Trial", bound=_Trial)


@dataclass(frozen=True)
class Outcome:
    """What one policy costs, over all sensors."""

    mean_power_w: float  # with any fixed energy per sample, spread over the airtime
    worst_age: float | None = None  # the highest mean age over its limit
    v: float | None = None
    policy_failed: bool | None = None  # so that adaptive made the rest of the run
    kind: str | None = None  # of a bound: causal or hindsight
    peak_age_slots: int | None = None  # of any sensor
    stale_share: float | None = None  # of the time, past the deadline; the mean over the sensors


def compare(
    plan: Plan, scenario: Scenario, slots: int, progress: Callable[[], None], own: Sequence[Plan] = ()
) -> dict[str, Outcome]:
    """`own` has the same cell under each of the user's own policies."""
    cost_w = solo_costs_w(plan, scenario, slots)
    outcomes = {
        "fixed": play(replace(plan, policy="fixed", v=None), scenario, slots, progress),
        "dpp": play_dpp(plan, scenario, slots, progress),
        "adaptive": play(replace(plan, policy="adaptive", solver="auto", v=None), scenario, slots, progress),
    }
    outcomes |= {one.policy: play(one, scenario, slots, progress) for one in own}
    independent = scenario.independent(plan)
    bound_w, kind = bounds.lower_bound(cost_w, plan.limit_slots, independent, deadline_slots=plan.deadline_slots)
    outcomes["bound"] = Outcome(float(bound_w.sum()), kind=kind)
    progress()
    return outcomes


def play(plan: Plan, scenario: Scenario, slots: int, progress: Callable[[], None]) -> Outcome:
    result = in_memory.run(scenario.fleet(plan), slots)
    progress()
    power_w = sum(result.sensors[one.id].energy_j / one.radio.airtime_s for one in plan.sensors) / result.slots
    outcome = Outcome(power_w, result.worst_age, plan.v, result.policy_failed)
    return replace(outcome, peak_age_slots=result.peak_age_slots, stale_share=result.stale_share)


def under(policy: str, plan: Plan) -> Plan:
    """If the plan's policy uses no solver, the one in its config has not been checked against the cell's size."""
    return replace(plan, policy=policy, solver=plan.solver if policy_kind(plan.policy).uses_solver else "auto")


def play_dpp(plan: Plan, scenario: Scenario, slots: int, progress: Callable[[], None]) -> Outcome:
    """At the plan's V or, if it has none, at the best one."""

    def at(v: float) -> Outcome:
        return play(replace(under("dpp", plan), v=v), scenario, slots, progress)

    return at(plan.v) if plan.v else search_for_v(at, likely_v(plan, scenario, slots), plan.has_deadlines)


def sweep_v(plan: Plan, scenario: Scenario, slots: int, v: float, progress: Callable[[], None]) -> list[Outcome]:
    """`dpp` on both sides of this V."""
    return [play_dpp(replace(plan, v=v * factor), scenario, slots, progress) for factor in SWEEP_FACTORS]


def misses_deadlines(plan: Plan, stale_share: float | None) -> bool:
    """Only deadlines that the config gives count, since no policy tries to keep the default one."""
    return plan.has_deadlines and (stale_share or 0) > STALE_TOLERANCE


def solo_costs_w(plan: Plan, scenario: Scenario, slots: int) -> Floats:
    """(slots, sensors): no more than what a sample costs with every subchannel to itself."""
    # On several subchannels our choice of levels is only nearly the best, so a bound must allow any level.
    radios = RadioTable.of(
        [
            one.radio if one.radio.max_subchannels == 1 else replace(one.radio, power_step_db=None, min_power_dbm=None)
            for one in plan.sensors
        ]
    )
    return np.array([Problem.of(gain_db, radios).solo_cost_w for gain_db in islice(scenario.channel(plan), slots)])


def likely_v(plan: Plan, scenario: Scenario, slots: int) -> float:
    """The V at which the costliest sensor samples on time with an empty queue."""
    cost_w = solo_costs_w(plan, scenario, slots)
    typical_w = np.array([np.median(own[np.isfinite(own)]) if np.isfinite(own).any() else 0 for own in cost_w.T])
    return float(1 / max((typical_w / (2 * plan.tighter_limit_slots**2)).max(), 1e-30))


def search_for_v(play_at: Callable[[float], Trial], near_v: float, has_deadlines: bool = False) -> Trial:
    """Bisect for the largest V that keeps the limits. Returns the cheapest run that kept them, or else the closest."""
    low, high = near_v / 30, near_v * 100
    tried = []
    for _ in range(V_TRIALS):
        v = float(f"{math.sqrt(low * high):.3g}")
        tried.append(play_at(v))
        low, high = (v, high) if (tried[-1].worst_age or 0) <= AGE_TOLERANCE else (low, v)
    if has_deadlines:
        tried += [play_at(float(f"{near_v * factor:.3g}")) for factor in DEADLINE_V_FACTORS]
    return min(tried, key=lambda one: (max(one.worst_age or 0, AGE_TOLERANCE), one.mean_power_w))

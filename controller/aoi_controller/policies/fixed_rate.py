"""The paper's baseline: sample on a timetable, whatever the channel, and assign subchannels by Algorithm 3."""

from typing import Annotated

import numpy as np

from aoi_controller.accounting.age_tracker import Ages
from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.columns import Column, Resets
from aoi_controller.plan import Plan
from aoi_controller.policies.policy import Policy
from aoi_controller.solvers.algorithm_3_subchannels import assign_subchannels
from aoi_controller.solvers.problem import Decision, Problem


class FixedRate(Policy):
    """The `fixed` policy: each sensor samples once in the longest period that keeps its limit and its deadline."""

    _turn_in: Annotated[Floats, Column("fixed_turn_in", "slots", Resets.WITH_LIMIT)]
    _owed: Annotated[Floats, Column("fixed_owed", "flag")]  # its turn has come, and it has not sampled

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        limit_slots = plan.tighter_limit_slots
        # Sampling every P slots gives a mean age of (P + 1) / 2.
        self._period = np.floor(2 * limit_slots - 1 + 1e-9)
        self._turn_in = np.zeros(len(limit_slots))
        for period in np.unique(self._period):
            members = np.flatnonzero(self._period == period)
            self._turn_in[members] = _phases(len(members), int(period))
        self._owed = (self._turn_in == 0).astype(float)

    def decide(self, problem: Problem, ages: Ages, eligible: Bools) -> Decision:
        # A sensor that misses its turn, for want of a report or a subchannel, goes as soon as it can.
        wanted, priority = self._owed > 0, np.zeros(len(eligible))
        if ages.due:
            # A due age within the period takes the timetable's place, or the sensor would sample for both.
            wanted &= ages.due.age_slots >= self._period
            priority = ages.due.priority + ages.due.priority_if_wanted * wanted
        has_turn = wanted | (priority > 0)
        self.last_worth_w = np.where(has_turn, np.inf, np.nan)  # on its turn, a sample is worth any cost
        due = np.flatnonzero(has_turn & eligible & np.isfinite(problem.solo_cost_w))
        urgency = ages.age_slots[due] / ages.limit_slots[due]
        due = np.sort(due[np.lexsort((-urgency, -priority[due]))[: problem.log_floor.shape[1]]])
        if not len(due):
            return Decision(due, np.zeros((0, problem.log_floor.shape[1])))
        owner = assign_subchannels(problem[due], np.ones((1, len(due)), dtype=bool))
        decision = Decision.of(problem, due, owner == np.arange(len(due))[:, None])
        if not len(decision.samplers):
            # No share was enough, and it would be the same next slot: let the stalest go alone.
            stalest = due[[ages.age_slots[due].argmax()]]
            return Decision.of(problem, stalest, np.ones_like(owner, dtype=bool))
        return decision

    def sleep_slots(self, problem: Problem, ages: Ages, samplers: Ints) -> Ints:
        slots = (self._turn_in - 1) % self._period + 1
        if ages.due:
            slots = np.where(ages.due.age_slots < self._period, self._period, slots)
        return slots[samplers].astype(np.intp)

    def learn(self, problem: Problem, decision: Decision) -> None:
        self._owed[decision.samplers] = 0

    def advance(self, slots: int, excess_age: Floats, ages: Ages) -> None:
        self._owed[(self._turn_in - 1) % self._period < slots] = 1
        self._turn_in -= slots
        self._turn_in %= self._period


def _phases(sensors: int, period: int) -> Floats:
    """As in the paper's Table I, the later phases take the extra sensors."""
    each, extra = divmod(sensors, period)
    phase = np.arange(0 if each else period - extra, period)
    return phase.repeat(each + (phase >= period - extra)).astype(float)

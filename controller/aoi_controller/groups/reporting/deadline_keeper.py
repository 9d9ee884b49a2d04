"""Says when each reporter's deadline makes a sample due, whatever the policy would choose.

    due age = deadline - the delay of its updates - time for the retries that its losses call for

Three rules keep a deadline that cannot be met from doing harm. If the cell has no room for every due age, the shortest
are lengthened. A sensor that fails too often is left to the policy for a while. And a sensor that is left to the
policy, and has waited four limits for a sample that the policy wants, goes ahead of those that are due.
"""

from typing import Annotated

import numpy as np

from aoi_controller.accounting.accounting import Accounting
from aoi_controller.accounting.age_tracker import Ages, Due
from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.columns import Column, Columns, columns_of
from aoi_controller.groups.deadline_record import DeadlineRecord, earliest_due_slots, retries_needed
from aoi_controller.plan import DEFAULT_DEADLINE_LIMITS, Plan
from aoi_controller.solvers.problem import Problem

# The record's kinds of try.
_REPORTS = 0  # to be heard and given a subchannel
_PACKETS = 1  # to get a packet through
# A long deadline starts this share early even with no loss. That costs little, and covers the first loss.
_MIN_LEAD_SHARE = 0.005
# A deadline may cost so many failed grants in each of its own lengths. A link that loses half its packets needs 1.4.
# One that is reported as not kept may cost half as many.
_FAILURES_PER_DEADLINE = 2.0
_MAX_FAILURES_IN_A_BURST = 12.0
_LOWEST_PRIORITY = 1e-9
_ROOM_MEMORY_SLOTS = 200  # over which the subchannels that bookings leave are averaged


class DeadlineKeeper:
    """Each reporter's due age, and which of them must sample in this slot."""

    _failures: Annotated[Floats, Column("deadline_failures", "count")]  # recent ones, beyond the allowance
    _was_outbid: Annotated[Floats, Column("deadline_outbid", "flag")]  # at its deadline, since its newest sample
    _taken: Annotated[Floats, Column("deadline_taken", "count", whole_cell=True)]  # subchannels, by bookings

    def __init__(self, plan: Plan, accounting: Accounting, members: Ints) -> None:
        self.record = DeadlineRecord("reporting", plan, accounting, members)
        self._subchannels, self._least_rate = plan.subchannels, plan.least_rate
        self._deadline_slots = plan.deadline_slots
        self._max_age_slots = plan.max_age_slots
        self._has_deadline = self._deadline_slots < np.inf
        self._min_lead_slots = np.floor(_MIN_LEAD_SHARE * np.where(self._has_deadline, self._deadline_slots, 0))
        self._failures, self._was_outbid = np.zeros((2, len(members)))
        self._taken = np.zeros(1)

    def columns(self) -> Columns:
        return columns_of(self) | self.record.columns()

    def due(self, ages: Ages, can_send: Bools, delay_slots: Floats, taken: int) -> Due:
        """For this slot. Updates take `delay_slots` to arrive, and bookings have `taken` of the subchannels."""
        self._taken += (taken - self._taken) / _ROOM_MEMORY_SLOTS
        room = max(self._subchannels - self._taken.item(), 1 / _ROOM_MEMORY_SLOTS)
        report_loss, packet_loss = self.record.loss(self.record.cell_loss())
        loss = 1 - (1 - report_loss) * (1 - packet_loss)
        lead_slots = np.maximum(delay_slots + retries_needed(loss, loss) * (1 + delay_slots), self._min_lead_slots)
        due_age = np.maximum(self._deadline_slots - lead_slots, earliest_due_slots(self._deadline_slots))
        # A sample takes 1 / (1 - loss) grants, and each retry puts off the next sample by a slot.
        rate = np.maximum(1 / (due_age * (1 - packet_loss) + packet_loss), self._least_rate) * ages.accrues_debt
        due_age = np.maximum(due_age, _shortest_period(rate, room))
        due_age[self._failures > _MAX_FAILURES_IN_A_BURST] = np.inf
        is_due = _must_start(np.maximum(due_age - ages.age_slots, 0), due_age, can_send, room)
        # One that keeps failing goes last, or it would take the last subchannel from one that could use it.
        keeps_failing = self._failures > _MAX_FAILURES_IN_A_BURST / 2
        priority = np.where(keeps_failing, _LOWEST_PRIORITY, (ages.age_slots + 1) / self._max_age_slots)
        limits = ages.age_slots / ages.limit_slots
        is_starved = (due_age == np.inf) & (limits >= DEFAULT_DEADLINE_LIMITS) & ~keeps_failing
        return Due(due_age, priority * is_due, limits * (is_starved & can_send))

    def decided(self, ages: Ages, due: Due, awake: Bools, problem: Problem, samplers: Ints) -> None:
        """`awake` are those that could have been granted if they had reported a usable subchannel."""
        awake, reachable = awake & self._has_deadline & (ages.accrues_debt > 0), problem.solo_cost_w < np.inf
        passed_over = awake & reachable
        passed_over[samplers] = False
        outbid = passed_over & (ages.age_slots >= due.age_slots)
        # Slots past the deadline are left out, since no earlier start would outlast a long fade.
        counted = awake & (ages.age_slots <= self._deadline_slots)
        self.record.count(_REPORTS, counted, 1, (outbid | ~reachable)[counted])
        made_late = passed_over & (ages.age_slots >= self._deadline_slots)
        self._was_outbid[made_late & (due.age_slots < np.inf)] = 1
        self._failures += made_late & outbid

    def lost(self, row: int) -> None:
        self._failures[row] = min(self._failures[row] + 1, _MAX_FAILURES_IN_A_BURST + 1)
        if self._has_deadline[row]:
            self.record.count(_PACKETS, row, 1, 1)

    def delivered(self, row: int) -> None:
        if self._has_deadline[row]:
            self.record.count(_PACKETS, row, 1, 0)
            self.record.delivered(row, crowded=bool(self._was_outbid[row]))
            # While it is left to the policy, the cause stays what it was.
            self._was_outbid[row] *= self._failures[row] > _MAX_FAILURES_IN_A_BURST - 1

    def advance(self, slots: int) -> None:
        allowed = slots * _FAILURES_PER_DEADLINE / self._max_age_slots / (1 + self.record.is_missed)
        np.maximum(self._failures - allowed, 0, out=self._failures)


def _shortest_period(rate: Floats, room: float) -> float:
    """The period to which the most demanding sensors must be slowed, so that all these rates fit the room."""
    if rate.sum() <= room + 1e-9:
        return 1.0
    ranked = np.sort(rate)
    fair_rate = (room - (ranked.cumsum() - ranked)) / np.arange(len(ranked), 0, -1)
    return float(np.ceil(1 / fair_rate[(ranked > fair_rate).argmax()] - 1e-9))


def _must_start(slack_slots: Floats, period_slots: Floats, can_send: Bools, room: float) -> Bools:
    """Of those that can send: all with no slack, and as many of the next as could not all be served later."""
    is_due: Bools = can_send & (slack_slots == 0)
    horizon = int(2 * len(slack_slots) / room)
    near = np.flatnonzero(is_due | ((slack_slots > 0) & (slack_slots < horizon)))
    if len(near) <= room:
        return is_due
    # Each sample that falls due within the horizon, with those that will follow it.
    slack, period = slack_slots[near], period_slots[near]
    samples = np.ceil((horizon - slack) / period).astype(np.intp)
    nth = np.arange(samples.sum()) - (samples.cumsum() - samples).repeat(samples)
    due_in = np.sort(slack.repeat(samples) + nth * period.repeat(samples))
    excess = np.arange(1, len(due_in) + 1) - room * due_in
    # An early sample brings the next one forward too, so take those that lose the least share of their period by it.
    order = np.lexsort((slack / period, slack > due_in[(excess > 1e-9).argmax()]))
    candidates = near[order][can_send[near[order]]]
    is_due[candidates[: int(np.clip(np.ceil(excess.max() - 1e-9), 0, np.ceil(room)))]] = True
    return is_due

"""Sensors that report their channel and are granted slot by slot: `every_slot`, and `to_report` while awake."""

from typing import Annotated, NamedTuple, Self

import numpy as np

from aoi_controller.accounting.accounting import Accounting
from aoi_controller.accounting.freshness import Elapsed
from aoi_controller.accounting.health_monitor import Health
from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.columns import Column, Columns, Resets, columns_of
from aoi_controller.decisions import Decisions, Reason
from aoi_controller.events import Batch, Grant, Refusal, Report, Schedule, Update
from aoi_controller.groups.group import Group
from aoi_controller.groups.reporting.deadline_keeper import DeadlineKeeper
from aoi_controller.groups.reporting.grant_tracker import GrantTracker
from aoi_controller.groups.reporting.late_reports import LateReports
from aoi_controller.groups.reporting.report_buffer import ReportBuffer
from aoi_controller.kinds import KINDS
from aoi_controller.plan import Plan
from aoi_controller.policies import policy_kind
from aoi_controller.policies.own_policy import PolicyFailedError
from aoi_controller.radio import RadioTable
from aoi_controller.readings import Reading, Readings
from aoi_controller.solvers.problem import Decision, Problem

_DBM_STEPS = 1e4  # powers go out in ten-thousandths of a dB


class _Decided(NamedTuple):
    """What is kept of a slot's decision, for the work that can wait until its commands have gone out."""

    slot: int
    problem: Problem  # with every subchannel free
    decision: Decision
    radiated_w: Floats
    reported: Bools
    eligible: Bools
    grants: list[Grant]


class ReportingGroup(Group):
    """Turns each slot's reports into grants, through a policy and its solver."""

    kinds = tuple(kind for kind in KINDS.values() if kind.reports)
    # From this slot; 0 while it is awake.
    _wake_in_slots: Annotated[Floats, Column("wake_in_slots", "slots", Resets.WITH_LIMIT)]

    def __init__(self, plan: Plan, accounting: Accounting) -> None:
        super().__init__(plan, accounting)
        plan, rows = self._plan, len(self.members)
        self._radios = RadioTable.of([sensor.radio for sensor in plan.sensors])
        self._policy = policy_kind(plan.policy).make(plan)
        self.policy_failed = False
        self._reports = ReportBuffer(rows, plan.subchannels, plan.timing.report_reuse_slots)
        self._late_reports, self._period_slots = LateReports(rows), 2 * plan.limit_slots
        self._deadlines = DeadlineKeeper(plan, accounting, self.members) if plan.has_deadlines else None
        self.grants = GrantTracker(plan, accounting, self.members, self._deadlines)
        self._airtime_s = np.array([sensor.radio.airtime_s for sensor in plan.sensors])
        self._report_j = np.array([sensor.radio.report_energy_j or 0.0 for sensor in plan.sensors])
        self._pays_to_report = bool(self._report_j.any())
        # Whole-dB reports are full of ties, which rounding noise would settle differently at each scale
        # of the gains. A fixed and negligible offset on each link settles them instead.
        tie_break = np.random.default_rng(0).random(rows * plan.subchannels).cumsum()
        self._tie_break_db = (tie_break * (1e-6 / tie_break[-1])).reshape(-1, plan.subchannels)

        self._sleeps = np.array([sensor.kind.sleeps for sensor in plan.sensors])
        self._has_sleepers = bool(self._sleeps.any())
        self._wake_in_slots = np.zeros(rows)
        self._slept_at = np.full(rows, -np.inf)  # the tick of the packet after which it went to sleep
        self._tick = 0
        self._to_learn: _Decided | None = None

    @property
    def awaited(self) -> int:
        return self._reports.awaited

    @property
    def answered(self) -> bool:
        return not self.grants.awaits(self._tick)

    @property
    def overloaded(self) -> bool:
        return self._deadlines is not None and self._deadlines.record.lacks_air

    def columns(self) -> Columns:
        deadline_columns = self._deadlines.columns() if self._deadlines else {}
        return columns_of(self, self.grants, self._late_reports) | self._policy.columns() | deadline_columns

    def readings(self) -> Readings:
        return {
            Reading.MARGIN_DB: self.grants.margin_db.copy(),
            Reading.UNGRANTED_UPDATES: self.grants.ungranted_updates.astype(int),
            Reading.LOSING_GRANTS: self.grants.is_losing > 0,
            Reading.REPORT_DELAY_S: self._late_reports.delay_s,
        }

    def loaded(self) -> None:
        self.grants.loaded()
        if self._deadlines:
            self._deadlines.record.loaded()

    def take_over(self, old: Self) -> None:
        old_rows = self._rows_in(old)
        self._tick, self._slept_at = old._tick, np.append(old._slept_at, -np.inf)[old_rows]
        self._reports.take_over(old._reports, old_rows)
        self.grants.take_over(old.grants, old_rows)

    def skip(self, slots: int) -> None:
        np.maximum(self._wake_in_slots - slots, 0, out=self._wake_in_slots)

    def open(self, renumbered: bool) -> None:
        expected: Bools | bool = True
        if self._has_sleepers:  # one whose update is probably on its way is probably asleep
            expected = ~self._sleeps | ((self._wake_in_slots == 0) & self.grants.eligible(self._tick))
        self._reports.open(renumbered, expected)

    def prepare(self) -> None:
        self._policy.prepare(self._accounting.age_tracker.ages(self._own))

    def report(self, event: Report | Batch, slot: int) -> Refusal | None:
        if isinstance(event, Report):
            if (row := self._row_of.item(event.sensor)) < 0:
                return None
            self._mark_awake(row, slot - event.slot)
            return self._reports.take(event.slot, row, event.gain_db, slot)
        rows, gain_db = event.sensors, event.gain_db
        if not isinstance(self._own, slice):
            rows = self._row_of[rows]
            rows, gain_db = rows[rows >= 0], gain_db[rows >= 0]
        self._mark_awake(rows, slot - event.slot)
        return self._reports.take_batch(event.slot, rows, gain_db, slot)

    def report_was_late(self, event: Report | Batch, delay_s: float) -> None:
        """It came so long after its slot began, and is not used."""
        rows = self._row_of[[event.sensor] if isinstance(event, Report) else event.sensors]
        self._late_reports.came_late(rows[rows >= 0], delay_s)

    def decide(self, schedule: Schedule, taken: list[int]) -> list[int]:
        slot = schedule.slot
        gain_db, reported = self._reports.usable(slot, self._wake_in_slots == 0 if self._has_sleepers else None)
        self._policy.hear(gain_db)
        gain_db = gain_db - self._tie_break_db
        if self.grants.has_margins:
            gain_db -= self.grants.margin_db[:, None]
        problem = seen = Problem.of(gain_db, self._radios)
        if taken:
            gain_db[:, taken] = np.nan
            problem = Problem.of(gain_db, self._radios)
        ages = self._accounting.age_tracker.ages(self._own)
        eligible = self.grants.eligible(self._tick)
        if self._deadlines:
            can_send = eligible & (problem.solo_cost_w < np.inf)
            ages = ages._replace(due=self._deadlines.due(ages, can_send, self.grants.delay_slots, len(taken)))
        try:
            decision = self._policy.decide(problem, ages, eligible)
        except PolicyFailedError as failure:
            self._policy, self.policy_failed = failure.successor, True
            decision = self._policy.decide(problem, ages, eligible)
        rows = decision.samplers
        sleep_slots = (
            self._policy.sleep_slots(problem, ages, rows) * self._sleeps[rows] if self._has_sleepers else 0 * rows
        )
        if self._deadlines and ages.due:
            sleep_slots = np.minimum(sleep_slots, ages.due.age_slots[rows]).astype(np.intp)
            self._deadlines.decided(ages, ages.due, eligible & (self._wake_in_slots == 0), seen, rows)
        self.grants.granted(self._tick, dict(zip(rows.tolist(), sleep_slots.tolist(), strict=True)))
        radiated_w = self._radios.radiated_w(gain_db, rows, decision.power_w)
        grants = self._commands(slot, rows, radiated_w, sleep_slots)
        self._to_learn = _Decided(slot, seen, decision, radiated_w, reported, eligible, grants)
        schedule.grants.extend(grants)
        return [subchannel for grant in grants for subchannel in grant.subchannels]

    def explain(self) -> Decisions | None:
        """Between `decide` and whatever comes next. None if all are asleep."""
        if (decided := self._to_learn) is None:
            return None
        # A late update may have told us that a sensor sleeps, after it had reported in this slot.
        if not len(awake := ((self._wake_in_slots == 0) | decided.reported).nonzero()[0]):
            return None
        cost_w, worth_w, samplers = decided.problem.solo_cost_w, self._policy.last_worth_w, decided.decision.samplers
        reasons = np.where(cost_w < worth_w, Reason.OUTBID.value, Reason.TOO_COSTLY.value)
        reasons[np.isnan(worth_w)] = Reason.NOT_DUE
        reasons[~decided.eligible] = Reason.UNANSWERED
        reasons[cost_w == np.inf] = Reason.OUT_OF_REACH
        reasons[~decided.reported] = Reason.NO_REPORT
        reasons[samplers] = Reason.GRANTED
        power_w = np.zeros(len(cost_w))
        power_w[samplers] = decided.radiated_w.sum(axis=1)
        ages = self._accounting.age_tracker.ages(self._own)
        figures = ages.age_slots, ages.virtual_queue, cost_w, worth_w, power_w
        age, queue, cost_w, worth_w, power_w = (one[awake] for one in figures)
        return Decisions(
            decided.slot, self.members[awake], age, queue, cost_w, worth_w, power_w, reasons[awake], decided.grants
        )

    def learn(self) -> None:
        if self._to_learn is None:
            return
        (_, problem, decision, radiated_w, reported, *_), self._to_learn = self._to_learn, None
        self._policy.learn(problem, decision)
        freshness, meter, reachable = self._accounting.freshness, self._accounting.meter, problem.solo_cost_w < np.inf
        self._late_reports.came_in_time(reported)
        freshness.heard(self.members[reported])
        freshness.reached(self.members[reachable])
        if self.grants.has_margins:
            self.grants.lower_margins(reported & ~reachable)
        if len(rows := decision.samplers):
            power_w, samplers = radiated_w.sum(axis=1), self.members[rows]
            meter.radiate(samplers, power_w)
            meter.spend(samplers, self._radios.packet_w(rows, power_w) * self._airtime_s[rows])

    def update(self, event: Update, slot: int, slots_ago: int) -> None:
        row, sampled = self._row_of.item(event.sensor), self._tick - slots_ago
        sleep_slots = self.grants.answered(self._tick, sampled, row, event.lost) - slots_ago
        if sleep_slots > 0:
            self.learn()  # or its last report would count as its last sign of life
            self._wake_in_slots[row], self._slept_at[row] = sleep_slots, sampled
            self._accounting.heard(event.sensor, sleep_slots)
            self._reports.stop_awaiting(row)

    def close(self, elapsed: Elapsed) -> None:
        self.learn()
        if (late_rows := self._late_reports.close()) is not None:
            self._hear_late(late_rows)
        if self._pays_to_report:
            # The meter leaves out a break, and the slots of a sensor that is silent by their end, so they cost nothing.
            listened_slots = elapsed.slots - elapsed.break_slots
            awake_slots = np.maximum(listened_slots - self._wake_in_slots, 0) + (self._slept_at == self._tick)
            is_heard = self._accounting.health_monitor.outage(elapsed)[self._own] != Health.SILENT
            self._accounting.meter.spend(self._own, self._report_j * awake_slots * is_heard)
        if self._has_sleepers:
            self.skip(elapsed.slots)
        self._tick += elapsed.slots
        self.grants.expire(self._tick)

    def advance(self, slots: int, excess_age: Floats) -> None:
        if self._deadlines:
            self._deadlines.advance(slots)
        self._policy.advance(slots, excess_age, self._accounting.age_tracker.ages(self._own))

    def _hear_late(self, rows: Ints) -> None:
        """A late report is a sign of life. If only late ones have come for a whole period, no decision could help."""
        awake = self.members[rows[self._wake_in_slots[rows] == 0]]
        self._accounting.heard(awake, 0)
        stuck = rows[self._late_reports.in_a_row[rows] > self._period_slots[rows]]
        if len(stuck):
            self._accounting.excuse(self.members[stuck])

    def _mark_awake(self, rows: int | Ints, slots_ago: int) -> None:
        """A report from after its packet, even a late one, shows that a sleeper missed its acknowledgement."""
        if self._has_sleepers and slots_ago >= 0:
            self._wake_in_slots[rows] *= self._slept_at[rows] >= self._tick - slots_ago

    def _commands(self, slot: int, rows: Ints, power_w: Floats, sleep_slots: Ints) -> list[Grant]:
        grants = [
            Grant(sensor, [], [], slot + sleep if sleep else None)
            for sensor, sleep in zip(self.members[rows].tolist(), sleep_slots.tolist(), strict=True)
        ]
        if not grants:
            return grants
        which, subchannels = power_w.nonzero()
        exact_dbm = 10 * np.log10(power_w[which, subchannels]) + 30
        # Up, so that the packet still fits, unless that would cross the radio's maximum.
        power_dbm = np.ceil(exact_dbm * _DBM_STEPS - 1e-6) / _DBM_STEPS + 0.0
        total_w = np.bincount(which, 10 ** (power_dbm / 10 - 3), minlength=len(grants))
        power_dbm = np.where((total_w > self._radios.max_w[rows])[which], exact_dbm, power_dbm)
        for index, subchannel, dbm in zip(which.tolist(), subchannels.tolist(), power_dbm.tolist(), strict=True):
            grants[index].subchannels.append(subchannel)
            grants[index].power_dbm.append(dbm)
        return grants

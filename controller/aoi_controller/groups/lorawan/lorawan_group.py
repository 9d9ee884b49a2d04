"""LoRaWAN devices. They send on their own timers, and all that we can do is listen, and ask for another interval."""

from typing import Annotated

import numpy as np

from aoi_controller.accounting.accounting import Accounting
from aoi_controller.arrays import Floats
from aoi_controller.columns import UNKNOWN, Column, Columns, columns_of, nan_if_unknown
from aoi_controller.events import BatteryLevel, IntervalFinding, IntervalRequest, Join, Notice, Refusal, Uplink
from aoi_controller.groups.group import Group
from aoi_controller.groups.lorawan.battery_monitor import BatteryMonitor
from aoi_controller.groups.lorawan.device_estimator import DeviceEstimator, Observation
from aoi_controller.groups.lorawan.interval_controller import IntervalController, Outlook
from aoi_controller.kinds import KINDS
from aoi_controller.plan import Plan
from aoi_controller.readings import Reading, Readings

# How many of its usual gaps a device may take before it is even due. Fewer would call a burst of loss silence.
_GRACE_GAPS = 3
# A gap says nothing about a device if breaks took more than this share of it. Less is within the error of its timer.
_MAX_BREAK_SHARE = 0.02


class LorawanGroup(Group):
    """Follows each device's uplinks, and asks those that may be steered for a better interval."""

    kinds = tuple(kind for kind in KINDS.values() if kind.is_lorawan)
    uses_subchannels = False
    # It stands still while the cell does not run, so no guess at a downtime can renew a budget.
    _clock_s: Annotated[Floats, Column("clock_s", "s")]
    _downlinks: Annotated[Floats, Column("downlinks", "count")]
    _rejoins: Annotated[Floats, Column("rejoins", "count")]
    _rssi_dbm: Annotated[Floats, Column("rssi_dbm", "dBm")]
    _snr_db: Annotated[Floats, Column("snr_db", "dB")]

    def __init__(self, plan: Plan, accounting: Accounting) -> None:
        super().__init__(plan, accounting)
        sensors, self._slot_s = self._plan.sensors, plan.timing.duration_s
        self._estimator = DeviceEstimator(len(sensors))
        self._intervals = IntervalController(self._plan, self._estimator.intervals)
        self._requests: list[IntervalRequest] = []
        self._findings: list[IntervalFinding] = []
        self._clock_s, self._downlinks, self._rejoins = np.zeros((3, len(sensors)))
        self._rssi_dbm, self._snr_db = np.full((2, len(sensors)), UNKNOWN)
        self._batteries = BatteryMonitor([sensor.battery_low_v for sensor in sensors])
        # A device that was given a deadline is not silent before it. Silence begins two limits after it is due.
        self._min_grace_slots = np.array([(one.max_age_slots or 0) - 2 * one.limit_slots for one in sensors])
        self.loaded()

    def columns(self) -> Columns:
        return columns_of(self, self._batteries) | self._intervals.columns() | self._estimator.columns()

    def readings(self) -> Readings:
        asked_s = self._intervals.asked_s
        return (
            self._estimator.readings()
            | self._batteries.readings()
            | {Reading.ASKED_INTERVAL_S: np.where(asked_s > 0, asked_s, np.nan)}
            | {Reading.FIRST_INTERVAL_S: self._intervals.first_interval_s()}
            | {Reading.RSSI_DBM: nan_if_unknown(self._rssi_dbm), Reading.SNR_DB: nan_if_unknown(self._snr_db)}
            | {Reading.DOWNLINKS: self._downlinks.astype(int), Reading.REJOINS: self._rejoins.astype(int)}
        )

    def loaded(self) -> None:
        self._intervals.loaded(self._downlinks)
        for row, sensor in enumerate(self.members.tolist()):
            self._accounting.health_monitor.find(sensor, self._intervals.health(row))
        self._accounting.freshness.expect_after(self.members, self._grace_slots(slice(None)))

    def spend_budgets(self) -> None:
        """What was sent in the last day is unknown, so take it to be all that was allowed."""
        self._intervals.spend_budgets(self._clock_s)

    def notice(self, event: Notice, into_slot_s: float) -> Refusal | None:
        row, news = int(self._row_of[event.sensor]), event.news
        if isinstance(news, Join):
            self._estimator.frames.joined(row)
        elif isinstance(news, BatteryLevel):
            self._batteries.take(row, news)
        else:
            return self._take_uplink(event.sensor, row, news, self._clock_s.item(row) + into_slot_s)
        return None

    def take_requests(self) -> list[IntervalRequest]:
        """Those made since the last call. They are already charged: save the columns before sending them."""
        requests, self._requests = self._requests, []
        return requests

    def take_findings(self) -> list[IntervalFinding]:
        """Those made since the last call."""
        findings, self._findings = self._findings, []
        return findings

    def has_sent(self, sensor: int) -> bool:
        return bool(self._accounting.freshness.has_delivered[sensor])

    def outlooks(self) -> list[Outlook]:
        return self._intervals.outlooks()

    def withdraw(self, sensor: int) -> None:
        """Its last request was not sent."""
        self._intervals.withdraw(int(self._row_of[sensor]))

    def advance(self, slots: int, excess_age: Floats) -> None:
        self._clock_s += slots * self._slot_s

    def _take_uplink(self, sensor: int, row: int, uplink: Uplink, now_s: float) -> Refusal | None:
        freshness = self._accounting.freshness
        break_slots, age_slots = freshness.break_slots.item(sensor), freshness.sample_age_of(sensor)
        if break_slots > _MAX_BREAK_SHARE * age_slots or freshness.age_is_unknown[sensor]:
            self._estimator.forget_gap(row)
        seen = self._estimator.take(row, uplink, now_s)
        if isinstance(seen, Refusal):
            return seen
        self._accounting.meter.count(sensor, sent=1 + seen.arrival.lost, delivered=1, lost=seen.arrival.lost)
        if not seen.arrival.newest:
            return None
        if seen.arrival.restarted:
            self._rejoins[row] += 1
            self._intervals.rejoined(row)
            self._batteries.rejoined(row)
        if uplink.rssi_dbm is not None and uplink.snr_db is not None:
            self._rssi_dbm[row], self._snr_db[row] = uplink.rssi_dbm, uplink.snr_db
        if uplink.earlier_battery:
            self._batteries.take_if_newer(row, uplink.earlier_battery)
        if uplink.battery:
            self._batteries.take(row, uplink.battery)
        if seen.sampled_at_s is not None:
            self._steer(sensor, row, now_s, seen, uplink.airtime_s)
            # The uplink itself may be from before this slot, if it had to wait for its device to be added.
            age_s = max(now_s, self._clock_s.item(row)) - seen.sampled_at_s
            self._accounting.sampled(sensor, int(age_s / self._slot_s))
            self._accounting.heard(sensor, float(self._grace_slots(row)))
        return None

    def _steer(self, sensor: int, row: int, now_s: float, seen: Observation, airtime_s: float | None) -> None:
        if airtime_s:
            self._intervals.chooser.airtime_s[row] = airtime_s
        gap, was_excused = seen.gap, not self._accounting.age_tracker.accrues_debt[sensor]
        if gap and not was_excused and (seen.counted or gap.intervals):  # otherwise, it may have been switched off
            self._intervals.learn(row, gap)
        confirms_interval = gap is not None and gap.confirms
        if gap and confirms_interval and (change := self._intervals.review(row, gap)):
            self._findings.append(IntervalFinding(sensor, change, self._estimator.intervals.interval_s.item(row)))
        if interval_s := self._intervals.ask(row, now_s, confirms_interval):
            self._downlinks[row] += 1
            valid_s, first_s = self._intervals.valid_s(row), self._intervals.first.to_restore_s(row)
            self._requests.append(IntervalRequest(sensor, interval_s, valid_s, first_s))
        self._accounting.health_monitor.find(sensor, self._intervals.health(row))

    def _grace_slots(self, rows: int | slice) -> Floats:
        by_gaps = _GRACE_GAPS * self._intervals.usual_gap_s(rows) / self._slot_s
        slots: Floats = np.maximum(by_gaps, self._min_grace_slots[rows])
        return slots

"""LoRaWAN devices. They send on their own timers, and all that we can do is listen, and ask for another interval."""

from typing import Annotated

import numpy as np

from aoi_controller.accounting.accounting import Accounting
from aoi_controller.arrays import Floats, Readings
from aoi_controller.columns import Column, Columns, columns_of
from aoi_controller.events import BatteryLevel, IntervalRequest, Join, Notice, Refusal, Uplink
from aoi_controller.groups.group import Group
from aoi_controller.groups.lorawan.frame_tracker import FrameTracker
from aoi_controller.groups.lorawan.interval_controller import IntervalController
from aoi_controller.plan import Plan

_UNKNOWN = -1000.0  # a saved column cannot hold NaN
# How many of its usual gaps a device may take before it is even due. Fewer would call a burst of loss silence.
_GRACE_GAPS = 3
# Of an interval. Round figures: the first is how loose devices' timers are, and the second is clearly beyond that.
_IN_STEP, _OUT_OF_STEP = 0.05, 0.25


class LorawanGroup(Group):
    """Follows each device's uplinks, and asks those that may be steered for a better interval."""

    wakes = ("on_interval",)
    uses_subchannels = False
    # It stands still while the cell does not run, so no guess at a downtime can renew a budget.
    _clock_s: Annotated[Floats, Column("clock_s", "s")]
    _sampled_at_s: Annotated[Floats, Column("sampled_at_s", "s")]
    _frames_since_sample: Annotated[Floats, Column("frames_since_sample", "count")]
    _downlinks: Annotated[Floats, Column("downlinks", "count")]
    _rejoins: Annotated[Floats, Column("rejoins", "count")]
    _rssi_dbm: Annotated[Floats, Column("rssi_dbm", "dBm")]
    _snr_db: Annotated[Floats, Column("snr_db", "dB")]
    _battery_percent: Annotated[Floats, Column("battery_percent", "%")]

    def __init__(self, plan: Plan, accounting: Accounting) -> None:
        super().__init__(plan, accounting)
        sensors, self._slot_s = self._plan.sensors, plan.timing.duration_s
        self._frames = FrameTracker(len(sensors))
        self._intervals = IntervalController(
            [sensor.limit_slots * self._slot_s for sensor in sensors], [sensor.steering for sensor in sensors]
        )
        self._requests: list[IntervalRequest] = []
        self._clock_s = np.zeros(len(sensors))
        self._sampled_at_s, self._downlinks, self._rejoins = np.zeros((3, len(sensors)))
        self._frames_since_sample = np.full(len(sensors), _UNKNOWN)
        self._rssi_dbm, self._snr_db, self._battery_percent = np.full((3, len(sensors)), _UNKNOWN)
        self._expect_all()

    def columns(self) -> Columns:
        return columns_of(self, self._frames, self._intervals)

    def readings(self) -> Readings:
        timing = {"interval_s": self._intervals.interval_s, "asked_interval_s": self._intervals.asked_s}
        return (
            {name: np.where(column > 0, column.round(3), np.nan) for name, column in timing.items()}
            | {name: np.where(column > _UNKNOWN, column, np.nan) for name, column in self._reported().items()}
            | {"downlinks": self._downlinks.astype(int), "rejoins": self._rejoins.astype(int)}
        )

    def restored(self, downtime_slots: int) -> None:
        for row, sensor in enumerate(self.members.tolist()):
            self._accounting.health_monitor.finding[sensor] = self._intervals.health(row)
        self._expect_all()
        self._accounting.health_monitor.advance(0)

    def interrupted(self) -> None:
        """We have not been listening, so the next gap in each counter says nothing about the device."""
        self._frames_since_sample[:] = _UNKNOWN

    def spend_budgets(self) -> None:
        """What was sent in the last day is unknown, so take it to be all that was allowed."""
        self._intervals.spend_budgets(self._clock_s)

    def notice(self, event: Notice, into_slot_s: float) -> Refusal | None:
        row, news = int(self._row_of[event.sensor]), event.news
        if isinstance(news, Join):
            self._frames.joined(row)
        elif isinstance(news, BatteryLevel):
            self._note_battery(row, news.percent)
        else:
            return self._take_uplink(event.sensor, row, news, self._clock_s.item(row) + into_slot_s)
        return None

    def take_requests(self) -> list[IntervalRequest]:
        """Those made since the last call. They are already charged: save the columns before sending them."""
        requests, self._requests = self._requests, []
        return requests

    def advance(self, slots: int, excess_age: Floats) -> None:
        self._clock_s += slots * self._slot_s

    def _take_uplink(self, sensor: int, row: int, uplink: Uplink, now_s: float) -> Refusal | None:
        since_s = now_s - self._frames.heard_at_s[row]
        stamped_since_s = (uplink.stamp_s or 0) - self._frames.stamp_s[row]
        arrival = self._frames.take(row, uplink, now_s)
        if isinstance(arrival, Refusal):
            return arrival
        meter = self._accounting.meter
        meter.grants[sensor] += 1 + arrival.lost
        meter.updates[sensor] += 1
        meter.losses[sensor] += arrival.lost
        if not arrival.newest:
            return None
        if arrival.restarted:
            self._rejoins[row] += 1
            self._intervals.rejoined(row)
            self._frames_since_sample[row] = _UNKNOWN
        elif self._frames_since_sample[row] >= 0:
            self._frames_since_sample[row] += arrival.lost
        if uplink.rssi_dbm is not None and uplink.snr_db is not None:
            self._rssi_dbm[row], self._snr_db[row] = uplink.rssi_dbm, uplink.snr_db
        if uplink.battery_percent is not None:
            self._note_battery(row, uplink.battery_percent)
        if uplink.has_data:
            self._take_sample(sensor, row, now_s, self._delay_s(row, now_s, since_s, stamped_since_s))
            self._steer(sensor, row, now_s, uplink.airtime_s)
        self._accounting.health_monitor.expect(sensor, self._grace_slots(row))
        return None

    def _delay_s(self, row: int, now_s: float, since_s: float, stamped_since_s: float) -> float:
        """For how long an event was held up on its way to us.

        A stamp that lags may just be a clock that has been set back. We believe it only if it is in step with
        the device's own timer, and the arrival is not.
        """
        due_s = (self._frames_since_sample[row] + 1) * (interval_s := self._intervals.interval_s[row])
        if due_s <= 0 or abs(stamped_since_s - due_s) > _IN_STEP * due_s:
            return 0.0
        if abs(since_s - due_s) < _OUT_OF_STEP * interval_s:
            return 0.0
        return max(float(now_s - self._sampled_at_s[row] - stamped_since_s), 0.0)

    def _take_sample(self, sensor: int, row: int, now_s: float, delay_s: float) -> None:
        self._accounting.age_tracker.deliver(sensor, int(delay_s / self._slot_s))
        gap_s = now_s - delay_s - self._sampled_at_s[row]
        if self._frames_since_sample[row] >= 0 and gap_s > 0:
            self._intervals.learn(row, gap_s, int(self._frames_since_sample[row]) + 1)
        self._sampled_at_s[row], self._frames_since_sample[row] = now_s - delay_s, 0

    def _steer(self, sensor: int, row: int, now_s: float, airtime_s: float | None) -> None:
        if airtime_s:
            self._intervals.airtime_s[row] = airtime_s
        if interval_s := self._intervals.ask(row, now_s):
            self._downlinks[row] += 1
            self._requests.append(IntervalRequest(sensor, interval_s, self._intervals.valid_s(row)))
        self._accounting.health_monitor.finding[sensor] = self._intervals.health(row)

    def _note_battery(self, row: int, percent: float | None) -> None:
        self._battery_percent[row] = percent if percent is not None and 0 <= percent <= 100 else _UNKNOWN

    def _grace_slots(self, row: int) -> float:
        return _GRACE_GAPS * self._intervals.usual_gap_s(row) / self._slot_s

    def _expect_all(self) -> None:
        """Each device's silence runs from its last uplink, or from its first day in the cell."""
        for row, sensor in enumerate(self.members.tolist()):
            silent_slots = (self._clock_s[row] - self._frames.heard_at_s[row]) / self._slot_s
            self._accounting.health_monitor.expect(sensor, self._grace_slots(row) - silent_slots)

    def _reported(self) -> Readings:
        return {"rssi_dbm": self._rssi_dbm, "snr_db": self._snr_db, "battery_percent": self._battery_percent}

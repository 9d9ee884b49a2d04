"""A consistent copy of the cell's figures, which other threads can render without holding up the slots.

Every view reads it: /status, the metrics, the page, the log, the line for systemd, and state on MQTT.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from types import MappingProxyType
from typing import Self

import msgspec
import numpy as np

from aoi_adapters.monitoring.counter_baseline import CounterBaseline
from aoi_adapters.monitoring.printable import printable
from aoi_adapters.monitoring.reporting_troubles import late_reports_advice, lost_grants_advice
from aoi_adapters.monitoring.states import tally
from aoi_adapters.monitoring.troubles import Trouble
from aoi_controller.accounting.health_monitor import Health
from aoi_controller.accounting.sensor_state import SensorState, sensor_states
from aoi_controller.arrays import Floats, Ints
from aoi_controller.cell import Cell, Counts
from aoi_controller.plan import Plan
from aoi_controller.readings import Reading, Readings

_MAX_NAME_CHARACTERS = 100  # of a device that is not ours, as ChirpStack allows
_MAX_RECONNECT_S = 10.0  # a client that backs off may stay away for as long again as the break, up to about this
_NO_DEVICES: Mapping[str, str] = MappingProxyType({})


class SensorSummary(msgspec.Struct, frozen=True):
    """One sensor, as its `state` topic gives it. None is unknown."""

    state: str
    name: str
    last_seen: datetime | None
    mean_age_s: float | None
    limit_s: float
    battery_percent: float | None
    battery_days_left: int | None
    stale: bool
    max_age_s: float
    problem: str | None
    battery_v: float | None
    battery_low: bool | None


@dataclass(frozen=True)
class Snapshot:
    """The cell and its sensors at one moment."""

    plan: Plan
    slot: int
    counts: Counts
    overdue_slots: int  # for which the cell has stood still
    troubles: tuple[Trouble, ...]  # gravest first
    sensors: Readings  # NaN where unknown
    counters: Readings  # the totals among them, since this process began
    _unlisted: Mapping[str, str]
    _advice: Mapping[Trouble, str | None]

    @classmethod
    def of(
        cls,
        cell: Cell,
        now: float,
        baseline: CounterBaseline | None = None,
        troubles: Collection[Trouble] = (),
        unlisted: Mapping[str, str] = _NO_DEVICES,
    ) -> Self:
        """`troubles` are those that only the daemon can see. `unlisted` has LoRaWAN devices' names, by id."""
        sensors = cell.readings(now, has_broker=Trouble.NO_BROKER not in troubles)
        advice = {
            Trouble.REPORTS_LATE: late_reports_advice(cell.plan, sensors),
            Trouble.GRANTS_LOST: lost_grants_advice(cell.plan, sensors),
        }
        found = {
            **{trouble: bool(text) for trouble, text in advice.items()},
            Trouble.LOOP_STOPPED: cell.loop_has_stopped(now),
            Trouble.GATEWAY_SILENT: cell.gateway_is_silent(now),
            Trouble.NOTHING_HEARD: _stopped_together(sensors, cell.break_slots(now), cell.plan.timing.duration_s),
            Trouble.SECOND_GATEWAY: cell.has_second_gateway(now),
            Trouble.POLICY_FAILED: cell.policy_failed,
            Trouble.OVERLOADED: cell.is_overloaded(),
        }
        return cls(
            plan=cell.plan,
            slot=cell.slot,
            counts=replace(cell.counts),
            overdue_slots=cell.overdue_slots(now),
            troubles=tuple(trouble for trouble in Trouble if found.get(trouble) or trouble in troubles),
            sensors=sensors,
            counters=baseline.counters(sensors) if baseline else {},
            _unlisted=unlisted,
            _advice=advice,
        )

    def advice(self, trouble: Trouble) -> str:
        """What to do about it, with this cell's figures where they help."""
        return self._advice.get(trouble) or trouble.advice

    @property
    def states(self) -> Ints:
        """Each sensor's `SensorState`."""
        return self.sensors[Reading.STATE]

    @cached_property
    def problems(self) -> Ints:
        """Each sensor's gravest problem, or `FRESH` if it has none. Unlike its state, this stands during a break."""
        nobody = np.zeros(len(self.states), dtype=bool)
        return sensor_states(self.sensors, listening=True, not_heard=nobody, mean_is_high=nobody)

    @property
    def last_seen_s(self) -> Floats:
        """The Unix time of each sensor's newest sample; NaN if it has delivered none."""
        return self.sensors[Reading.LAST_SEEN]

    @property
    def state_counts(self) -> dict[SensorState, int]:
        return {state: int(np.count_nonzero(self.states == state)) for state in SensorState}

    @cached_property
    def names(self) -> list[str | None]:
        """None for a sensor that has no name."""
        return [printable(one.name) if one.name else None for one in self.plan.sensors]

    @cached_property
    def unlisted(self) -> dict[str, str | None]:
        """The names of LoRaWAN devices that are heard but are not in the config, by id."""
        return {
            printable(device, _MAX_NAME_CHARACTERS): printable(name, _MAX_NAME_CHARACTERS) or None
            for device, name in self._unlisted.items()
        }

    @cached_property
    def battery_left(self) -> Floats:
        """What to rank the batteries by: days left, or the charge if that is known for more of them.

        A silent sensor's battery has no rank, because it may already be empty.
        """
        days, percent = self.column(Reading.BATTERY_DAYS_LEFT), self.column(Reading.BATTERY_PERCENT)
        days, percent = (
            np.where(self.sensors[Reading.HEALTH] == Health.SILENT, np.nan, one) for one in (days, percent)
        )
        return percent if np.isfinite(percent).sum() > np.isfinite(days).sum() else days

    @property
    def lowest_battery(self) -> int | None:
        """The sensor whose battery runs out first."""
        return int(np.nanargmin(self.battery_left)) if np.isfinite(self.battery_left).any() else None

    def column(self, name: Reading) -> Floats:
        """NaN throughout if this kind of cell has no such reading."""
        return self.sensors[name] if name in self.sensors else np.full(len(self.plan.sensors), np.nan)

    def summary(self, sensor: int) -> SensorSummary:
        def known(name: Reading) -> float | None:
            value = self.sensors[name].item(sensor) if name in self.sensors else np.nan
            return float(value) if np.isfinite(value) else None

        slot_s = self.plan.timing.duration_s
        last_seen = mean_age_s = None
        if np.isfinite(last_seen_s := self.last_seen_s.item(sensor)):
            last_seen = clock_time(last_seen_s)
            mean_age_s = round(self.sensors[Reading.RECENT_MEAN_AGE_SLOTS].item(sensor) * slot_s, 3)
        percent, days_left = known(Reading.BATTERY_PERCENT), known(Reading.BATTERY_DAYS_LEFT)
        volts, is_low = known(Reading.BATTERY_V), known(Reading.BATTERY_LOW)
        problem = SensorState(self.problems[sensor])
        return SensorSummary(
            state=SensorState(self.states[sensor]).name.lower(),
            name=self.names[sensor] or self.plan.sensors[sensor].id,
            last_seen=last_seen,
            mean_age_s=mean_age_s,
            limit_s=round(self.plan.sensors[sensor].limit_slots * slot_s, 6),
            battery_percent=None if percent is None else round(percent, 1),
            battery_days_left=None if days_left is None else round(days_left),
            stale=self.sensors[Reading.STALE].item(sensor),
            max_age_s=round(self.sensors[Reading.MAX_AGE_SLOTS].item(sensor) * slot_s, 6),
            problem=None if problem is SensorState.FRESH else problem.name.lower(),
            battery_v=None if volts is None else round(volts, 3),
            battery_low=None if is_low is None else bool(is_low),
        )

    def summary_line(self) -> str:
        """The whole cell in one line, for `systemctl status`."""
        counts = self.state_counts
        fresh = f"{counts[SensorState.FRESH]} of {len(self.plan.sensors)} sensors fresh"
        return ", ".join([fresh, *tally(counts), *(trouble.title for trouble in self.troubles)])


def clock_time(unix_s: float) -> datetime:
    """To the second, as every view gives `last_seen`."""
    return datetime.fromtimestamp(round(max(unix_s, 0)), UTC)


def _stopped_together(sensors: Readings, break_slots: Floats, slot_s: float) -> bool:
    """Whether the cause of a silence is likely shared, such as a LoRaWAN gateway that is down.

    At least two sensors must have missed a packet, with nothing heard in the cell for two of their limits. One that
    had already missed two packets by then stopped for a reason of its own, and does not count. Until one of them
    is silent, they may only be waiting for their turn after a restart. Breaks do not count, nor does the time that
    sensors and gateways take to reconnect after one.
    """
    silent = sensors[Reading.HEALTH] == Health.SILENT
    if not silent.any():
        return False
    age_slots = sensors[Reading.AGE_SLOTS] - break_slots - np.minimum(break_slots, _MAX_RECONNECT_S / slot_s)
    two_limits = 2 * sensors[Reading.LIMIT_SLOTS]
    heard = np.isfinite(sensors[Reading.LAST_SEEN])
    # A sensor sends about once in two limits, unless it is a LoRaWAN device that keeps a longer interval.
    period_slots = np.fmax(two_limits, sensors.get(Reading.INTERVAL_S, np.nan) / slot_s)
    quiet_slots = age_slots[heard].min() if heard.any() else age_slots.max()
    stopped = (quiet_slots > two_limits) & (age_slots > period_slots) & (age_slots - quiet_slots <= 2 * period_slots)
    return bool(np.count_nonzero(stopped) >= 2 and (stopped & silent).any())

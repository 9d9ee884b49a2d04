"""The fleet's own count of each sensor's ages and charge. Ages are summed at each delivery, not in each slot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from aoi_controller.plan import DEFAULT_DEADLINE_LIMITS, Sensor
from aoi_controller.radio import Radio
from aoi_simulator.world import hardware
from aoi_simulator.world.frame_sizes import PLAIN_EXCHANGE_BYTES


class Uses(NamedTuple):
    """Where a battery's charge goes, as mean currents in microamperes."""

    transmit: float
    exchanges: float
    samples: float
    reports: float
    sleep: float

    @classmethod
    def of(
        cls,
        radio: Radio,
        seconds: float,
        transmit_j: float,
        packets: float,
        samples: float,
        reports: float = 0,
        heard_bytes: float = 0,
    ) -> Self:
        ua_per_j = 1e6 / (radio.supply_v or math.nan) / seconds
        spent_j = (
            transmit_j,
            packets * (radio.exchange_energy_j or 0) + heard_bytes * (radio.rx_byte_energy_j or 0),
            samples * radio.sample_energy_j,
            reports * (radio.report_energy_j or 0),
        )
        return cls._make([*(one * ua_per_j for one in spent_j), radio.sleep_current_ua or 0.0])


@dataclass(frozen=True)
class SensorResult:
    """What the fleet counted for one sensor. None is unknown, or does not apply to the way the sensor wakes."""

    limit_slots: float
    age_slots: int
    mean_age_slots: float
    mean_power_w: float  # while on the air, averaged over the slots: the paper's measure
    energy_j: float  # all but sleep
    samples: int
    losses: int
    refused: int  # commands outside the radio's range
    packets: int | None = None
    joins: int | None = None
    collisions: int | None = None
    mean_current_ua: float | None = None
    current_ua_by_use: dict[str, float] | None = None
    battery_days: float | None = None
    probes: int | None = None
    max_age_slots: float = math.inf  # its deadline, given or not
    peak_age_slots: int = 0
    stale_slots: int = 0  # in which its age was past the deadline


@dataclass(frozen=True)
class Result:
    """What the fleet counted over a whole run."""

    slots: int
    mean_power_w: float
    sensors: dict[str, SensorResult]
    policy_failed: bool | None = None  # only a run in memory knows

    @property
    def worst_age(self) -> float:
        """The highest mean age, as a multiple of its limit."""
        return max((one.mean_age_slots / one.limit_slots for one in self.sensors.values()), default=0.0)

    @property
    def peak_age_slots(self) -> int:
        return max((one.peak_age_slots for one in self.sensors.values()), default=0)

    @property
    def stale_share(self) -> float:
        """The share of the time for which a sensor was past its deadline, as a mean over the sensors."""
        return sum(one.stale_slots for one in self.sensors.values()) / max(self.slots * len(self.sensors), 1)


class _Ages(NamedTuple):
    """A sensor's ages, up to some tick."""

    last: int = 0
    total: int = 0
    peak: int = 0
    stale_slots: int = 0


def battery_days(radio: Radio, current_ua: float) -> float | None:
    return radio.battery_mah * 1000 / current_ua / 24 if radio.battery_mah and current_ua else None


@dataclass(slots=True)
class Account:
    """One sensor's running totals.

    Times are ticks: the fleet's slots, counted from 1, which run on when a gateway or controller renumbers.
    """

    sensor: Sensor
    packets: int = 0
    samples: int = 0
    losses: int = 0
    refused: int = 0
    joins: int = 0
    collisions: int = 0
    probes: int = 0
    power_sum_w: float = 0.0
    _exchanges: int = 0  # wakings of the radio, each with a wait for an answer
    _heard_bytes: int = 0  # listened to beyond those exchanges
    _transmit_j: float = 0.0
    _energy_j: float = 0.0
    _sampled: int = 1  # the newest sample that was delivered
    _counted: int = 0  # the last tick in `_ages`
    _ages: _Ages = field(default_factory=_Ages)

    def send(self, power_dbm: Sequence[float], fresh_sample: bool = True) -> None:
        radio = self.sensor.radio
        transmit_j = hardware.transmit_energy_j(radio, power_dbm)
        self.packets += 1
        self._exchanges += 1
        if fresh_sample:
            self.samples += 1
        self.power_sum_w += hardware.radiated_w(power_dbm)
        self._transmit_j += transmit_j
        sample_j = radio.sample_energy_j if fresh_sample else 0
        self._energy_j += transmit_j + sample_j + (radio.exchange_energy_j or 0)

    def probe(self, count: int) -> None:
        """It wakes, and sends this many probes."""
        radio = self.sensor.radio
        transmit_j = count * hardware.probe_energy_j(radio)
        self.probes += count
        self._exchanges += 1
        self._transmit_j += transmit_j
        self._energy_j += transmit_j + (radio.exchange_energy_j or 0)
        self.listen((count - 1) * PLAIN_EXCHANGE_BYTES)

    def listen(self, extra_bytes: int) -> None:
        """It listens for longer than a plain exchange takes."""
        self._heard_bytes += extra_bytes
        self._energy_j += extra_bytes * (self.sensor.radio.rx_byte_energy_j or 0)

    def deliver(self, sampled: int, tick: int) -> None:
        """The sample of tick `sampled` sets the age from the one after `tick`."""
        self._ages = self._ages_until(tick)
        self._counted, self._sampled = max(self._counted, tick), max(self._sampled, sampled)

    def result(self, ticks: int, duration_s: float, reports: int) -> SensorResult:
        radio, slots = self.sensor.radio, max(ticks, 1)
        ages = self._ages_until(ticks)
        booked = self.sensor.kind.is_booked
        spent = self._transmit_j, self._exchanges, self.samples, reports, self._heard_bytes
        uses = Uses.of(radio, slots * duration_s, *spent) if radio.supply_v else None
        return SensorResult(
            limit_slots=self.sensor.limit_slots,
            age_slots=ages.last,
            mean_age_slots=ages.total / slots,
            mean_power_w=self.power_sum_w / slots,
            energy_j=self._energy_j + reports * (radio.report_energy_j or 0),
            samples=self.samples,
            losses=self.losses,
            refused=self.refused,
            packets=self.packets if booked else None,
            joins=self.joins if booked else None,
            collisions=self.collisions if booked else None,
            mean_current_ua=sum(uses) if uses else None,
            current_ua_by_use=uses._asdict() if uses else None,
            battery_days=battery_days(radio, sum(uses)) if uses else None,
            probes=self.probes if booked else None,
            max_age_slots=self._max_age_slots,
            peak_age_slots=ages.peak,
            stale_slots=ages.stale_slots,
        )

    @property
    def _max_age_slots(self) -> float:
        return self.sensor.max_age_slots or DEFAULT_DEADLINE_LIMITS * self.sensor.limit_slots

    def _ages_until(self, tick: int) -> _Ages:
        ages, ticks = self._ages, tick - self._counted
        if ticks <= 0:
            return ages
        first, last = self._counted + 1 - self._sampled, tick - self._sampled
        stale_slots = min(max(last - int(self._max_age_slots), 0), ticks)
        return _Ages(
            last, ages.total + (first + last) * ticks // 2, max(ages.peak, last), ages.stale_slots + stale_slots
        )

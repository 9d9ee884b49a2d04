"""Everything that defines a cell, as plain values."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Literal, Protocol

import numpy as np

from aoi_controller.arrays import Floats
from aoi_controller.kinds import KINDS, Kind, KindName
from aoi_controller.radio import Radio
from aoi_controller.slot_view import SlotView
from aoi_controller.solvers import SolverName

ClockName = Literal["timer", "lockstep", "gateway"]

# The deadline of a sensor that is given none, in limits. It is two of a timer's periods, so one lost packet is allowed.
DEFAULT_DEADLINE_LIMITS = 4
# Where packets are lost no deadline is certain. It counts as kept if it is passed for at most this share of the time.
MAX_STALE_SHARE = 0.001


@dataclass(frozen=True)
class Steering:
    """Within what bounds a LoRaWAN device may be asked for another interval."""

    downlinks_per_day: int
    least_s: float
    most_s: float
    step_s: int = 1
    duty_cycle: float = 0.01  # the share of the time that it may spend on the air
    restores: bool = False  # ask it for its first interval, and for nothing else
    first_s: float | None = None  # None: the interval that it was seen to have before it was steered


@dataclass(frozen=True)
class Sensor:
    """One sensor's limits and hardware."""

    id: str
    limit_slots: float  # of the mean age
    own_radio: Radio | None  # None for a LoRaWAN device, whose radio the network server runs
    target_loss: float | None = None  # None: no link margin
    max_margin_db: float = 20.0
    wakes: KindName = "every_slot"
    steering: Steering | None = None  # None: a LoRaWAN device is only watched
    name: str | None = None  # for people
    battery_replaced: date | None = None
    max_age_slots: float | None = None  # its deadline; None: the default, which is shown and changes no decision
    battery_low_v: float | None = None  # of a LoRaWAN device

    @property
    def kind(self) -> Kind:
        return KINDS[self.wakes]

    @property
    def radio(self) -> Radio:
        """For code that no LoRaWAN device reaches."""
        assert self.own_radio is not None
        return self.own_radio

    @property
    def tighter_limit_slots(self) -> float:
        """Its limit or, if that is less, the mean age of a timer that just keeps the deadline that it was given."""
        return min(self.limit_slots, (self.max_age_slots + 1) / 2) if self.max_age_slots else self.limit_slots

    @property
    def settings(self) -> "Sensor":
        """Without what is only for people."""
        return replace(self, name=None, battery_replaced=None, battery_low_v=None)


@dataclass(frozen=True)
class Timing:
    """How long a slot lasts, and how long the cell waits for its sensors."""

    clock: ClockName = "timer"
    duration_s: float = 1.0
    report_window_s: float = 0.5
    report_reuse_slots: int = 0  # how long after its own slot a report may still be used
    update_timeout_slots: int = 8  # a grant with no update this long after counts as lost
    offline_after_slots: int = 50


class WorthGiver(Protocol):
    """What a user writes."""

    def worth_w(self, slot: SlotView) -> object: ...


class PolicySource(Protocol):
    """Where a user's own policy comes from. Importing it and logging are I/O, so they are left to the caller."""

    def build(self) -> WorthGiver: ...
    def report_failure(self, error: BaseException) -> None: ...


@dataclass(frozen=True)
class Plan:
    """A cell's sensors, timing and policy. With no sensors, it is a LoRaWAN cell that has yet to hear any."""

    sensors: tuple[Sensor, ...]
    timing: Timing = Timing()
    policy: str = "adaptive"  # a name in `policies.POLICIES`, or a user's `module:Class`
    solver: SolverName = "auto"
    v: float | None = None
    policy_source: PolicySource | None = None  # of a `module:Class`

    @property
    def ids(self) -> list[str]:
        return [sensor.id for sensor in self.sensors]

    @property
    def limit_slots(self) -> Floats:
        return np.array([sensor.limit_slots for sensor in self.sensors], dtype=float)

    @property
    def max_age_slots(self) -> Floats:
        """Each sensor's deadline. Its age may equal that, and not pass it."""
        deadlines = [one.max_age_slots or DEFAULT_DEADLINE_LIMITS * one.limit_slots for one in self.sensors]
        return np.array(deadlines, dtype=float)

    @property
    def deadline_slots(self) -> Floats:
        """The deadlines that decisions must keep: inf for a sensor that was given none."""
        return np.floor([sensor.max_age_slots or np.inf for sensor in self.sensors])

    @property
    def has_deadlines(self) -> bool:
        return any(sensor.max_age_slots for sensor in self.sensors)

    @property
    def tighter_limit_slots(self) -> Floats:
        return np.array([sensor.tighter_limit_slots for sensor in self.sensors], dtype=float)

    @property
    def subchannels(self) -> int:
        return 1 if self.is_lorawan else self.sensors[0].radio.subchannels

    @property
    def is_lorawan(self) -> bool:
        """LoRaWAN devices share a cell with no other kind."""
        return not self.sensors or self.sensors[0].kind.is_lorawan

    @property
    def booked(self) -> list[Sensor]:
        return [sensor for sensor in self.sensors if sensor.kind.is_booked]

    @property
    def has_reporters(self) -> bool:
        return any(sensor.kind.reports for sensor in self.sensors)

    @property
    def has_sleepers(self) -> bool:
        return any(sensor.kind.sleeps for sensor in self.sensors)

    @property
    def booked_demand(self) -> float:
        """The share of all slots and subchannels that the limits of `to_send` sensors need."""
        return float(self.least_rate[[sensor.kind.is_booked for sensor in self.sensors]].sum()) / self.subchannels

    @property
    def least_rate(self) -> Floats:
        """The fewest samples per slot that could keep each limit and deadline. Each takes at least one subchannel."""
        # A period of P slots gives a mean age of (P + 1) / 2; in between, mix the two nearest periods.
        limit_slots = self.tighter_limit_slots
        period = np.floor(2 * limit_slots - 1)
        rate: Floats = 2 * (period + 1 - limit_slots) / (period * (period + 1))
        return rate

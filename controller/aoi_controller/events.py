"""What goes into the cell and what comes out. Sensors are numbered in the order of the plan."""

from dataclasses import dataclass, field
from enum import StrEnum

from aoi_controller.arrays import Floats, Ints


@dataclass(slots=True)  # not frozen, which would triple the time to make each of many
class Report:
    """One sensor's channel in one slot."""

    slot: int
    sensor: int
    gain_db: list[float | None]  # None or NaN: unusable


@dataclass(frozen=True, slots=True)
class Batch:
    """Many reports at once. On the gateway clock it also starts the slot."""

    slot: int
    sensors: Ints  # no repeats
    gain_db: Floats  # (sensors, subchannels); NaN: unusable


@dataclass(frozen=True, slots=True)
class Reception:
    """What the gateway saw of a booked sensor's packet. A joiner has no booking and no attempt."""

    booking: int | None = None
    attempt: int | None = None
    subchannel: int | None = None
    tx_dbm: float | None = None
    rssi_dbm: float | None = None


@dataclass(frozen=True, slots=True)
class Update:
    """The gateway's word that a sample arrived, or was lost."""

    slot: int  # in which the sample was taken
    sensor: int
    lost: bool = False
    reception: Reception | None = None


@dataclass(frozen=True, slots=True)
class BatteryLevel:
    """What a LoRaWAN device says of its battery. None is what it does not say."""

    percent: float | None = None
    volts: float | None = None
    number: float | None = None  # one of those two, with no unit
    low: bool | None = None
    external_power: bool = False
    stamp_s: float | None = None  # by the server's clock


@dataclass(frozen=True, slots=True)
class Uplink:
    """A frame from a LoRaWAN device."""

    counter: int  # of the frames that the device has sent
    has_data: bool = True
    session: int = 0  # changes when it joins again; 0: unknown
    stamp_s: float | None = None  # by the server's clock
    airtime_s: float | None = None
    rssi_dbm: float | None = None
    snr_db: float | None = None
    battery: BatteryLevel | None = None  # in its payload
    earlier_battery: BatteryLevel | None = None  # what it last told the server
    spreading_factor: int | None = None


@dataclass(frozen=True, slots=True)
class Join:
    """A LoRaWAN device has joined the network, so its frame counter restarts."""


@dataclass(frozen=True, slots=True)
class Notice:
    """A network server's news of a LoRaWAN device."""

    sensor: int
    news: Uplink | Join | BatteryLevel


@dataclass(frozen=True, slots=True)
class IntervalRequest:
    """A command to a LoRaWAN device to send at another interval."""

    sensor: int
    interval_s: int
    valid_s: float  # how long it may wait for the device's next uplink
    first_interval_s: float | None = None  # that would undo the steering; None if unknown


class IntervalChange(StrEnum):
    """How a steered LoRaWAN device came to be at an interval of its owner's choosing."""

    RESTORED = "restored"
    SET_BY_HAND = "set_by_hand"


@dataclass(frozen=True, slots=True)
class IntervalFinding:
    """A LoRaWAN device has been seen to leave the interval that it was steered to."""

    sensor: int
    change: IntervalChange
    interval_s: float  # as measured


@dataclass(frozen=True, slots=True)
class Beacon:
    """Opens a slot, and asks for reports."""

    slot: int


@dataclass(frozen=True, slots=True)
class Grant:
    """A command to take a sample now, and send it like this."""

    sensor: int
    subchannels: list[int]
    power_dbm: list[float]
    wake_slot: int | None = None  # once the packet is acknowledged, sleep until then


@dataclass(frozen=True, slots=True)
class Attempt:
    """One try at sending, in a booked round."""

    after_slots: int  # since its round began
    subchannel: int
    power_dbm: float


@dataclass(frozen=True, slots=True)
class Booking:
    """Rounds begin at `slot + i * every_slots`. In each, the sensor makes attempts until one is acknowledged."""

    sensor: int
    number: int
    slot: int
    every_slots: int
    resample: bool  # whether each attempt takes a fresh sample
    attempts: tuple[Attempt, ...]

    def round_after(self, slot: int) -> int:
        """The first round that begins after `slot`."""
        return self.slot + max((slot - self.slot) // self.every_slots + 1, 0) * self.every_slots


@dataclass(frozen=True, slots=True)
class Schedule:
    """All that was decided in one slot."""

    slot: int
    grants: list[Grant]
    bookings: list[Booking] = field(default_factory=list)  # new in this slot


class Refusal(StrEnum):
    """Why the cell set an event aside."""

    LATE = "late"
    FUTURE = "future"
    DUPLICATE = "duplicate"
    SECOND_GATEWAY = "second_gateway"

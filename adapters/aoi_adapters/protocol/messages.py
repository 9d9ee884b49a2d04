"""The JSON payloads of protocol version 1. Their JSON Schemas are generated from these types."""

from dataclasses import asdict
from typing import Annotated, Any

from msgspec import Meta, Struct, json

from aoi_controller.events import Booking, Schedule
from aoi_controller.plan import ClockName, Plan
from aoi_controller.radio import Radio

PROTOCOL_VERSION = 1
MAX_DECIBELS = 400

SlotNumber = Annotated[int, Meta(ge=0, le=2**53)]
Decibels = Annotated[float, Meta(ge=-MAX_DECIBELS, le=MAX_DECIBELS)]
Rssi = Annotated[float, Meta(ge=-MAX_DECIBELS, description="0 or more means that the radio has no reading.")]
Index = Annotated[int, Meta(ge=0, le=2**53)]


class BeaconMessage(Struct, gc=False):
    """Opens a slot and asks for reports."""

    slot: SlotNumber


class Measurement(Struct, kw_only=True, omit_defaults=True, gc=False):
    """One value for each subchannel, null where it is unusable: gain_db, or rssi_dbm with tx_dbm."""

    gain_db: list[Decibels | None] | None = None
    rssi_dbm: list[Rssi | None] | None = None
    tx_dbm: Decibels | None = None


class ReportMessage(Measurement, kw_only=True, omit_defaults=True, gc=False):
    """A sensor's channel in one slot: gain_db, or rssi_dbm with tx_dbm."""

    slot: SlotNumber


class BatchMessage(Struct, gc=False):
    """Many sensors' channels in one slot, by sensor id."""

    slot: SlotNumber
    sensors: dict[str, Measurement]


class GrantMessage(Struct, omit_defaults=True, gc=False):
    """Subchannels, counted from 0, and the absolute power on each."""

    subchannels: list[int]
    power_dbm: list[float]
    wake_slot: SlotNumber | None = None


class CommandMessage(Struct, omit_defaults=True, gc=False):
    """Take a sample now, and send it like this. Once it is acknowledged, sleep until wake_slot, if there is one."""

    slot: SlotNumber
    sample: bool
    subchannels: list[int]
    power_dbm: list[float]
    wake_slot: SlotNumber | None = None


class ScheduleMessage(Struct, gc=False):
    """All of a slot's grants, by sensor id."""

    slot: SlotNumber
    grants: dict[str, GrantMessage]


class AttemptMessage(Struct, gc=False):
    """One try at sending, after_slots into its round."""

    after_slots: Index
    subchannel: Index
    power_dbm: float


class BookingMessage(Struct, gc=False):
    """Rounds begin at slot + i * every_slots. In each, make the attempts until one is acknowledged. Retained."""

    booking: Index
    slot: SlotNumber
    every_slots: Annotated[int, Meta(ge=1)]
    resample: bool
    attempts: Annotated[list[AttemptMessage], Meta(min_length=1)]


class UpdateMessage(Struct, omit_defaults=True, gc=False):
    """The sample of this slot reached the sink, or was lost. Its `value`, any JSON, is for others to read.

    The fields from `booking` on are what the gateway saw of the packet. They count for to_send sensors only.
    """

    slot: SlotNumber
    lost: bool = False
    booking: Index | None = None
    attempt: Index | None = None
    subchannel: Index | None = None
    tx_dbm: Decibels | None = None
    rssi_dbm: Rssi | None = None


class SlotTiming(Struct):
    """Who begins the slots, how long they last, and how long each waits for reports."""

    clock: ClockName
    duration_s: float
    report_window_s: float


class RadioMessage(Struct, omit_defaults=True):
    """The cell's radio, before any sensor's own settings. The keys from supply_v on appear only when they are set."""

    subchannels: int
    bandwidth_hz: float
    noise_dbm_per_hz: float
    packet_bytes: int
    airtime_s: float
    max_power_dbm: float | None
    min_power_dbm: float | None
    power_step_db: float | None
    max_subchannels: int | None
    snr_gap_db: float
    sample_energy_j: float
    supply_v: float | None = None
    tx_current_ma: dict[str, float] | None = None  # by level in dBm
    sensitivity_dbm: float | None = None
    exchange_energy_j: float | None = None
    report_energy_j: float | None = None
    sleep_current_ua: float | None = None
    battery_mah: float | None = None
    rx_byte_energy_j: float | None = None


class ConfigMessage(Struct):
    """What a sensor needs to know about its cell. Retained."""

    version: int
    slot: SlotTiming
    radio: RadioMessage


encode = json.Encoder().encode


def config_payload(plan: Plan, radio: Radio) -> bytes:
    timing = SlotTiming(plan.timing.clock, plan.timing.duration_s, plan.timing.report_window_s)
    table = {f"{dbm:.12g}": current_ma for dbm, current_ma in radio.tx_current_ma or ()}
    fields: dict[str, Any] = asdict(radio) | {"tx_current_ma": table or None}
    return encode(ConfigMessage(PROTOCOL_VERSION, timing, RadioMessage(**fields)))


def booking_payload(booking: Booking) -> bytes:
    attempts = [AttemptMessage(one.after_slots, one.subchannel, one.power_dbm) for one in booking.attempts]
    return encode(BookingMessage(booking.number, booking.slot, booking.every_slots, booking.resample, attempts))


def schedule_payloads(schedule: Schedule, ids: list[str]) -> tuple[list[tuple[str, bytes]], bytes]:
    """Each sampler's id and command, and the schedule that follows them."""
    grants = {ids[one.sensor]: GrantMessage(one.subchannels, one.power_dbm, one.wake_slot) for one in schedule.grants}
    commands = [
        (sensor_id, encode(CommandMessage(schedule.slot, True, one.subchannels, one.power_dbm, one.wake_slot)))
        for sensor_id, one in grants.items()
    ]
    return commands, encode(ScheduleMessage(schedule.slot, grants))

"""The JSON payloads of protocol version 1. Their JSON Schemas are generated from these types."""

from typing import Annotated

from msgspec import Meta, Struct, json

from aoi_controller.events import Schedule
from aoi_controller.plan import ClockName, Plan
from aoi_controller.radio import Radio

PROTOCOL_VERSION = 1
MAX_DECIBELS = 400

SlotNumber = Annotated[int, Meta(ge=0, le=2**53)]
Decibels = Annotated[float, Meta(ge=-MAX_DECIBELS, le=MAX_DECIBELS)]


class BeaconMessage(Struct, gc=False):
    """Opens a slot and asks for reports."""

    slot: SlotNumber


class Measurement(Struct, kw_only=True, omit_defaults=True, gc=False):
    """One value for each subchannel, null where it is unusable: gain_db, or rssi_dbm with tx_dbm."""

    gain_db: list[Decibels | None] | None = None
    rssi_dbm: list[Decibels | None] | None = None
    tx_dbm: Decibels | None = None


class ReportMessage(Measurement, kw_only=True, omit_defaults=True, gc=False):
    """A sensor's channel in one slot: gain_db, or rssi_dbm with tx_dbm."""

    slot: SlotNumber


class BatchMessage(Struct, gc=False):
    """Many sensors' channels in one slot, by sensor id."""

    slot: SlotNumber
    sensors: dict[str, Measurement]


class GrantMessage(Struct, gc=False):
    """Subchannels, counted from 0, and the absolute power on each."""

    subchannels: list[int]
    power_dbm: list[float]


class CommandMessage(Struct, gc=False):
    """Take a sample now, and send it like this."""

    slot: SlotNumber
    sample: bool
    subchannels: list[int]
    power_dbm: list[float]


class ScheduleMessage(Struct, gc=False):
    """All of a slot's grants, by sensor id."""

    slot: SlotNumber
    grants: dict[str, GrantMessage]


class UpdateMessage(Struct, omit_defaults=True, gc=False):
    """The sample of this slot reached the sink, or was lost. Its `value`, any JSON, is for others to read."""

    slot: SlotNumber
    lost: bool = False


class SlotTiming(Struct):
    clock: ClockName
    duration_s: float
    report_window_s: float


class ConfigMessage(Struct):
    """What a sensor needs to know about its cell. Retained."""

    version: int
    slot: SlotTiming
    radio: Radio


encode = json.Encoder().encode


def config_payload(plan: Plan, radio: Radio) -> bytes:
    timing = SlotTiming(plan.timing.clock, plan.timing.duration_s, plan.timing.report_window_s)
    return encode(ConfigMessage(PROTOCOL_VERSION, timing, radio))


def schedule_payloads(schedule: Schedule, ids: list[str]) -> tuple[list[tuple[str, bytes]], bytes]:
    """Each sampler's id and command, and the schedule that follows them."""
    slot, grants = schedule.slot, schedule.grants
    commands = [(ids[g.sensor], encode(CommandMessage(slot, True, g.subchannels, g.power_dbm))) for g in grants]
    whole = ScheduleMessage(slot, {ids[g.sensor]: GrantMessage(g.subchannels, g.power_dbm) for g in grants})
    return commands, encode(whole)

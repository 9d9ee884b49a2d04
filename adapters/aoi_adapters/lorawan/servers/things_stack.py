"""The Things Stack 3's MQTT server. It leaves out fields that are zero, and its topics name devices, not DevEUIs."""

import re
from typing import Any

import msgspec
from msgspec import field, json

from aoi_adapters.lorawan.battery_level import battery_in
from aoi_adapters.lorawan.servers.server import (
    Counter,
    Downlink,
    Message,
    Server,
    airtime_s,
    best_signal,
    dev_eui_of,
    device_key,
    plain_application,
    session_of,
    spreading_factor_of,
    stamp_s,
    tags_of,
    typed,
)
from aoi_controller.events import BatteryLevel, Join, Uplink

_KINDS = ("up", "join")


class _Application(msgspec.Struct):
    application_id: str = ""


class _Device(msgspec.Struct):
    application_ids: _Application = field(default_factory=_Application)
    device_id: str = ""
    dev_eui: str = ""
    dev_addr: str = ""


class _Reception(msgspec.Struct):
    rssi: float = 0.0
    channel_rssi: float = 0.0
    snr: float = 0.0


class _Lora(msgspec.Struct):
    spreading_factor: int = 0
    bandwidth: int = 0


class _DataRate(msgspec.Struct):
    lora: _Lora = field(default_factory=_Lora)


class _Settings(msgspec.Struct):
    data_rate: _DataRate = field(default_factory=_DataRate)


class _Battery(msgspec.Struct):
    value: float = 0.0
    received_at: str = ""


class _Version(msgspec.Struct):
    brand_id: str = ""
    model_id: str = ""


class _Uplink(msgspec.Struct):
    session_key_id: str = ""
    received_at: str = ""
    f_cnt: Counter = 0
    f_port: int = 0
    frm_payload: str = ""
    decoded_payload: Any = None
    rx_metadata: list[_Reception] = field(default_factory=list)
    settings: _Settings = field(default_factory=_Settings)
    last_battery_percentage: _Battery | None = None
    version_ids: _Version = field(default_factory=_Version)
    attributes: dict[str, Any] = field(default_factory=dict)


class _Event(msgspec.Struct):
    end_device_ids: _Device
    received_at: str = ""
    uplink_message: _Uplink | None = None
    simulated: bool = False


class ThingsStack(Server):
    """Reads The Things Stack's events, and writes its commands."""

    @property
    def subscriptions(self) -> list[str]:
        # Hosted servers put `@tenant` after the application's id. They narrow a wildcard to the one logged in.
        levels = self.applications if all("@" in application for application in self.applications) else ["+"]
        return [f"{self.topic_prefix}v3/{level}/devices/+/{kind}" for level in levels for kind in _KINDS]

    @staticmethod
    def read_saved(event: dict[str, Any]) -> Message | None:
        if "uplink_message" not in event or "end_device_ids" not in event:
            return None
        uplink = typed(event, _Event)
        device = uplink.end_device_ids
        return _message("up", uplink, device.application_ids.application_id, device.device_id)

    def read(self, topic: str, payload: bytes) -> Message | None:
        _, application, _, device_id, kind = topic.removeprefix(self.topic_prefix).split("/", 4)
        if kind not in _KINDS or {"+", application, application.partition("@")[0]}.isdisjoint(self.applications):
            return None
        event = typed(json.decode(payload), _Event)
        return _message(kind, event, application, device_id, topic.removesuffix(f"/{kind}"))

    def command(self, uplink: Message, downlink: Downlink) -> tuple[str, bytes]:
        # A queued downlink never expires here, so each takes the place of whatever still waits.
        body = {"downlinks": [{"f_port": downlink.port, "frm_payload": downlink.data, "priority": "NORMAL"}]}
        return f"{uplink.device_topic}/down/replace", json.encode(body)


def is_device_id(text: str) -> bool:
    """Whether it could be this server's id for a device, alone or as `application.device`."""
    return re.fullmatch(r"([a-z0-9-]{1,36}\.)?[a-z0-9-]{1,36}", text.lower()) is not None


def _message(kind: str, event: _Event, application: str, device_id: str, device_topic: str = "") -> Message | None:
    if event.simulated:  # typed into the console; the device sent nothing
        return None
    device, uplink = event.end_device_ids, event.uplink_message
    ids, name = _ids(device.dev_eui, application, device_id), device.device_id
    if kind == "join":
        return Message(application, ids, device_topic, Join(), name)
    if uplink is None:
        raise ValueError("an uplink needs uplink_message")
    product = f"{uplink.version_ids.brand_id} {uplink.version_ids.model_id}".strip()
    news, payloads = _uplink(event, uplink), (uplink.frm_payload, uplink.decoded_payload)
    return Message(application, ids, device_topic, news, name, product, *payloads, tags=tags_of(uplink.attributes))


def _ids(written_eui: str, application: str, device_id: str) -> tuple[str, ...]:
    """A device that was activated by hand (ABP) may have no DevEUI, or one of zeros."""
    ids = [device_key(one) for one in (f"{plain_application(application)}.{device_id}", device_id) if is_device_id(one)]
    if (dev_eui := dev_eui_of(written_eui)) and dev_eui.strip("0"):
        return dev_eui, *ids
    if not ids:
        raise ValueError("an event needs a dev_eui or a device_id")
    return tuple(ids)


def _uplink(event: _Event, uplink: _Uplink) -> Uplink:
    is_excerpt = not uplink.rx_metadata  # an export of chosen fields, which may lack the port too
    has_data = bool(uplink.frm_payload or uplink.decoded_payload) and (uplink.f_port > 0 or is_excerpt)
    received_at_s, status = stamp_s(uplink.received_at, event.received_at), uplink.last_battery_percentage
    lora = uplink.settings.data_rate.lora
    return Uplink(
        uplink.f_cnt,
        has_data,
        session_of(uplink.session_key_id, event.end_device_ids.dev_addr),
        received_at_s,
        airtime_s(uplink.frm_payload, lora.spreading_factor, lora.bandwidth),
        *best_signal([(one.rssi or one.channel_rssi, one.snr) for one in uplink.rx_metadata]),
        battery=battery_in(uplink.decoded_payload, received_at_s) if has_data else None,
        earlier_battery=BatteryLevel(status.value, stamp_s=stamp_s(status.received_at)) if status else None,
        spreading_factor=spreading_factor_of(lora.spreading_factor),
    )

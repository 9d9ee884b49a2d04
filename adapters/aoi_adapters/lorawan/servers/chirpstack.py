"""ChirpStack 4's MQTT integration, with its default topics and JSON. It leaves out fields that are zero."""

from datetime import UTC, datetime
from typing import Any

import msgspec
from msgspec import field, json

from aoi_adapters.lorawan.servers.server import (
    Counter,
    Downlink,
    Message,
    Server,
    airtime_s,
    best_signal,
    decode,
    session_of,
    stamp_s,
)
from aoi_controller.events import BatteryLevel, Join, Uplink

_LAST_TIME_S = 253_402_300_799  # the end of the year 9999


class _Part(msgspec.Struct, rename="camel"):
    pass


class _Device(_Part):
    dev_eui: str = ""
    device_name: str = ""
    device_profile_name: str = ""


class _Reception(_Part):
    rssi: float = 0.0
    snr: float = 0.0
    ns_time: str = ""


class _Lora(_Part):
    spreading_factor: int = 0
    bandwidth: int = 0


class _Modulation(_Part):
    lora: _Lora = field(default_factory=_Lora)


class _Transmission(_Part):
    modulation: _Modulation = field(default_factory=_Modulation)


class _Event(_Part):
    """The fields of `up`, `join` and `status` together."""

    device_info: _Device | None = None
    time: str = ""
    dev_addr: str = ""
    f_cnt: Counter | None = None
    f_port: int = 0
    data: str = ""
    object: Any = None
    rx_info: list[_Reception] = field(default_factory=list)
    tx_info: _Transmission = field(default_factory=_Transmission)
    battery_level: float | None = None
    battery_level_unavailable: bool = False
    external_power_source: bool = False


class ChirpStack(Server):
    """Reads ChirpStack 4's events, and writes its commands."""

    @property
    def subscriptions(self) -> list[str]:
        return [f"application/{self.application.lower()}/device/+/event/{kind}" for kind in ("up", "join", "status")]

    @staticmethod
    def uplink_topic_of(event: dict[str, Any]) -> str | None:
        device = event.get("deviceInfo")
        if not isinstance(device, dict) or not event.keys() & {"fCnt", "fPort", "data", "rxInfo"}:
            return None
        return f"application/{device.get('applicationId', '')}/device/{device.get('devEui', '')}/event/up"

    def read(self, topic: str, payload: bytes) -> Message | None:
        _, _, _, dev_eui, _, kind = topic.split("/")
        if payload[:1] == b"\n" and not payload.lstrip().startswith(b"{"):
            raise ValueError("this looks like Protobuf; set json=true under [integration.mqtt] in ChirpStack")
        event = decode(payload, _Event)
        if event.device_info is None and event.f_cnt is None and kind == "up" and not event.data:
            raise ValueError("an uplink needs deviceInfo, fCnt or data")
        device = event.device_info or _Device()
        news = _news(kind, event)
        return Message(dev_eui, news, device.device_name, device.device_profile_name) if news else None

    def command(self, uplink_topic: str, downlink: Downlink) -> tuple[str, bytes]:
        device_topic = uplink_topic.removesuffix("/event/up")
        body = {
            "devEui": device_topic.rpartition("/")[2],  # it is refused unless the two are the same text
            "confirmed": False,
            "fPort": downlink.port,
            "data": downlink.data,
            "expiresAt": datetime.fromtimestamp(int(min(downlink.expires_at_s, _LAST_TIME_S)), UTC),
        }
        return f"{device_topic}/command/down", json.encode(body)


def _news(kind: str, event: _Event) -> Uplink | Join | BatteryLevel | None:
    if kind == "join":
        return Join()
    if kind == "status":
        unknown = event.battery_level_unavailable or event.external_power_source
        return BatteryLevel(None if unknown else event.battery_level)
    if kind != "up":
        return None
    lora = event.tx_info.modulation.lora
    return Uplink(
        event.f_cnt or 0,
        bool((event.f_port and event.data) or event.object),
        session_of(event.dev_addr),
        stamp_s(event.time, *(one.ns_time for one in event.rx_info)),
        airtime_s(event.data, lora.spreading_factor, lora.bandwidth),
        *best_signal([(one.rssi, one.snr) for one in event.rx_info]),
    )

"""ChirpStack 4's MQTT integration, with its default topics and JSON. Fields that are zero may be left out."""

from datetime import UTC, datetime
from typing import Any

import msgspec
from msgspec import field, json

from aoi_adapters.errors import quoted
from aoi_adapters.lorawan.battery_level import battery_in
from aoi_adapters.lorawan.servers.server import (
    Counter,
    Downlink,
    Message,
    Server,
    airtime_s,
    best_signal,
    dev_eui_of,
    session_of,
    spreading_factor_of,
    stamp_s,
    tags_of,
    typed,
)
from aoi_controller.events import BatteryLevel, Join, Uplink

_KINDS = ("up", "join", "status")
_LAST_TIME_S = 253_402_300_799  # the end of the year 9999


class _Part(msgspec.Struct, rename="camel"):
    pass


class _Device(_Part):
    application_id: str = ""
    dev_eui: str = ""
    device_name: str = ""
    device_profile_name: str = ""
    tags: dict[str, Any] = field(default_factory=dict)  # the device's, laid over its profile's and its application's


class _Reception(_Part):
    rssi: float = 0.0
    snr: float = 0.0
    ns_time: str = ""


class _RelayReception(_Reception):
    dr: int = 0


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
    dr: int = 0
    data: str | None = None
    object: Any = None
    rx_info: list[_Reception] = field(default_factory=list)
    relay_rx_info: _RelayReception | None = None  # if it is there, the rest of the radio's figures are the relay's
    tx_info: _Transmission = field(default_factory=_Transmission)
    battery_level: float | None = None
    battery_level_unavailable: bool = False
    external_power_source: bool = False


class ChirpStack(Server):
    """Reads ChirpStack 4's events, and writes its commands."""

    @property
    def subscriptions(self) -> list[str]:
        return [
            f"{self.topic_prefix}application/{application.lower()}/device/+/event/{kind}"
            for application in self.applications
            for kind in _KINDS
        ]

    @staticmethod
    def read_saved(event: dict[str, Any]) -> Message | None:
        if not event.keys() & {"fCnt", "fPort", "data", "rxInfo"}:
            return None
        _refuse_version_3(event)
        if not isinstance(event.get("deviceInfo"), dict):
            return None
        uplink = typed(event, _Event)
        device = uplink.device_info or _Device()
        return _message(uplink, _uplink(uplink), device.application_id, device.dev_eui)

    def read(self, topic: str, payload: bytes) -> Message | None:
        _, application, _, dev_eui, _, kind = topic.removeprefix(self.topic_prefix).split("/")
        if payload[:1] == b"\n" and not payload.lstrip().startswith(b"{"):
            raise ValueError("this looks like Protobuf; set json=true under [integration.mqtt] in ChirpStack")
        _refuse_version_3(fields := json.decode(payload, type=dict))
        event = typed(fields, _Event)
        if event.device_info is None and event.f_cnt is None and kind == "up" and not event.data:
            raise ValueError("an uplink needs deviceInfo, fCnt or data")
        news = _news(kind, event)
        return _message(event, news, application, dev_eui, topic.removesuffix(f"/event/{kind}")) if news else None

    def command(self, uplink: Message, downlink: Downlink) -> tuple[str, bytes]:
        body = {
            "devEui": uplink.device_topic.rpartition("/")[2],  # it is refused unless the two are the same text
            "confirmed": False,
            "fPort": downlink.port,
            "data": downlink.data,
        }
        if uplink.takes_expiry:
            body["expiresAt"] = datetime.fromtimestamp(int(min(downlink.expires_at_s, _LAST_TIME_S)), UTC)
        return f"{uplink.device_topic}/command/down", json.encode(body)


def _refuse_version_3(event: dict[str, Any]) -> None:
    """Its topics are the same, but its fields differ, and so would be misread."""
    if "deviceInfo" not in event and event.keys() & {"devEUI", "applicationID"}:
        raise ValueError("this event is from ChirpStack 3, and only ChirpStack 4 is supported")


def _message(
    event: _Event, news: Uplink | Join | BatteryLevel, application: str, dev_eui: str, device_topic: str = ""
) -> Message:
    if (key := dev_eui_of(dev_eui)) is None:
        raise ValueError(f"expected a DevEUI of 16 hexadecimal digits, not {quoted(dev_eui)}")
    device = event.device_info or _Device()
    return Message(
        application,
        (key,),
        device_topic,
        news,
        device.device_name,
        device.device_profile_name,
        event.data or "",
        event.object,
        tags=tags_of(device.tags) if event.device_info else None,
        # Releases before 4.6 drop a command with a field that they do not know. That release also brought nsTime.
        takes_expiry=any(reception.ns_time for reception in event.rx_info),
    )


def _news(kind: str, event: _Event) -> Uplink | Join | BatteryLevel | None:
    if kind == "up":
        return _uplink(event)
    if kind == "join":
        return Join()
    if kind == "status" and event.external_power_source:
        return BatteryLevel(external_power=True)
    # A device that cannot tell the server its level may still give it in its payload.
    if kind == "status" and not event.battery_level_unavailable:
        return BatteryLevel(event.battery_level)
    return None


def _uplink(event: _Event) -> Uplink:
    # The codec runs on empty frames too, so its `object` counts only where an export has left the payload out.
    has_data = bool(event.f_port and (event.object if event.data is None else event.data))
    lora = _modulation(event)
    receptions = [event.relay_rx_info] if event.relay_rx_info else event.rx_info
    return Uplink(
        event.f_cnt or 0,
        has_data,
        session_of(event.dev_addr),
        stamp_s(*(one.ns_time for one in event.rx_info), event.time),  # the last is a gateway's, and unchecked
        airtime_s(event.data or "", lora.spreading_factor, lora.bandwidth),
        *best_signal([(one.rssi, one.snr) for one in receptions]),
        battery=battery_in(event.object) if has_data else None,
        spreading_factor=spreading_factor_of(lora.spreading_factor),
    )


def _modulation(event: _Event) -> _Lora:
    """The device's own. A relay gives only its data rate, and in every region each rate at 125 kHz is one factor."""
    lora, relay = event.tx_info.modulation.lora, event.relay_rx_info
    if relay is None or relay.dr == event.dr:
        return lora
    factor = lora.spreading_factor + event.dr - relay.dr
    return _Lora(factor, lora.bandwidth) if lora.bandwidth == 125_000 and factor >= 7 else _Lora()

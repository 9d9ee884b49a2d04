"""The Things Stack 3's MQTT server. It leaves out fields that are zero, and its topics name devices, not DevEUIs."""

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
from aoi_controller.events import Join, Uplink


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
        level = self.application if "@" in self.application else "+"
        return [f"v3/{level}/devices/+/{kind}" for kind in ("up", "join")]

    @staticmethod
    def uplink_topic_of(event: dict[str, Any]) -> str | None:
        if "uplink_message" not in event or "end_device_ids" not in event:
            return None
        device = decode(json.encode(event["end_device_ids"]), _Device)
        return f"v3/{device.application_ids.application_id}/devices/{device.device_id}/up"

    def read(self, topic: str, payload: bytes) -> Message | None:
        _, application, _, _, kind = topic.split("/", 4)
        if self.application not in (application, application.partition("@")[0]) or kind not in ("up", "join"):
            return None
        event = decode(payload, _Event)
        device, uplink = event.end_device_ids, event.uplink_message
        if event.simulated:  # typed into the console; the device sent nothing
            return None
        if kind == "join":
            return Message(device.dev_eui, Join(), device.device_id)
        if uplink is None:
            raise ValueError("an uplink needs uplink_message")
        lora, battery = uplink.settings.data_rate.lora, uplink.last_battery_percentage
        news = Uplink(
            uplink.f_cnt,
            bool((uplink.f_port and uplink.frm_payload) or uplink.decoded_payload),
            session_of(uplink.session_key_id, device.dev_addr),
            stamp_s(uplink.received_at, event.received_at),
            airtime_s(uplink.frm_payload, lora.spreading_factor, lora.bandwidth),
            *best_signal([(one.rssi or one.channel_rssi, one.snr) for one in uplink.rx_metadata]),
            battery_percent=battery.value if battery else None,
        )
        product = f"{uplink.version_ids.brand_id} {uplink.version_ids.model_id}".strip()
        return Message(device.dev_eui, news, device.device_id, product)

    def command(self, uplink_topic: str, downlink: Downlink) -> tuple[str, bytes]:
        # A queued downlink never expires here, so each takes the place of whatever still waits.
        body = {"downlinks": [{"f_port": downlink.port, "frm_payload": downlink.data, "priority": "NORMAL"}]}
        return f"{uplink_topic.removesuffix('/up')}/down/replace", json.encode(body)

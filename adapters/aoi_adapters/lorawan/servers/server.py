"""What we ask of a network server's MQTT interface, and what the two servers' events have in common."""

import base64
import math
import re
import zlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any, TypeVar

from msgspec import Meta, convert, json

from aoi_controller.events import BatteryLevel, Join, Uplink

T = TypeVar("T")
Counter = Annotated[int, Meta(ge=0, lt=2**32)]

_CODEC_OUTPUTS = ("object", "decoded_payload")  # in which a null is a value like any other
_MAX_TAGS = 50
_MAX_TAG_CHARS = 250
_FRAME_BYTES = 13  # around the payload: header, port and integrity code


@dataclass(frozen=True, slots=True)
class Message:
    """A server's event, in our terms."""

    application: str
    ids: tuple[str, ...]  # by which a config may list the device, as `device_key` writes them; the most specific first
    device_topic: str  # with which its events' and commands' topics begin; empty for a saved event
    news: Uplink | Join | BatteryLevel
    name: str = ""  # the owner's, for the device
    product: str = ""  # its device profile in ChirpStack; its brand and model in The Things Stack
    payload_base64: str = ""
    decoded: Any = None  # what the server's codec made of the payload
    tags: dict[str, str] | None = None  # None: this event does not say
    takes_expiry: bool = False  # whether this server accepts a command that says when it expires

    @property
    def reading(self) -> bytes:
        """As text for people: the decoded payload's JSON, or else the payload in hexadecimal."""
        if self.decoded:
            return json.format(json.encode(self.decoded), indent=0)  # with spaces, at which a line can wrap
        try:
            return base64.b64decode(self.payload_base64).hex(" ").encode()
        except ValueError:
            return b""


@dataclass(frozen=True, slots=True)
class Downlink:
    """A frame to queue for a device."""

    port: int
    data: bytes
    expires_at_s: float  # since 1970, by the server's clock


class Server(ABC):
    """The topics and JSON of one kind of network server."""

    def __init__(self, applications: Sequence[str], topic_prefix: str = "") -> None:
        """An application of `+` stands for all."""
        self.applications = applications
        self.topic_prefix = topic_prefix.removesuffix("/") + "/" if topic_prefix else ""

    @property
    @abstractmethod
    def subscriptions(self) -> list[str]: ...

    @staticmethod
    @abstractmethod
    def read_saved(event: dict[str, Any]) -> Message | None:
        """An event that was saved without its topic. None unless it is one of this server's uplinks."""

    @abstractmethod
    def read(self, topic: str, payload: bytes) -> Message | None:
        """None for a kind of event that we do not use. Raises one of `UNREADABLE` for what is not an event."""

    @abstractmethod
    def command(self, uplink: Message, downlink: Downlink) -> tuple[str, bytes]:
        """The topic and payload that queue a downlink for the device that sent `uplink`."""


UNREADABLE = (ValueError, RecursionError)


def typed(event: object, kind: type[T]) -> T:
    """Both servers write Protobuf's JSON, in which a null is a field left out, and a number may be in quotes."""
    return convert(_without_nulls(event), kind, strict=False)


def dev_eui_of(text: str) -> str | None:
    """Sixteen lower-case hexadecimal digits, however they were grouped."""
    digits = re.sub("[-: ]", "", text).lower()
    return digits if re.fullmatch("[0-9a-f]{16}", digits) else None


def device_key(sensor_id: str) -> str:
    """One spelling for each device, however its id was typed."""
    return dev_eui_of(sensor_id) or sensor_id.lower()


def preferred_id(ids: tuple[str, ...], applications: int) -> str:
    """Of a message's ids: the DevEUI, or else the shortest that is unique in a cell of so many applications."""
    return ids[0] if applications > 1 or dev_eui_of(ids[0]) else ids[-1]


def plain_application(application: str) -> str:
    """Without its tenant, which only topics carry."""
    return application.partition("@")[0].lower()


def session_of(*names: str) -> int:
    """A number that changes when a device joins again; 0 if the event does not say."""
    known = next(filter(None, names), "")
    return zlib.crc32(known.lower().encode())


def stamp_s(*times: str) -> float | None:
    """The first of these that is a time. A server with a broken clock still delivers data."""
    for text in filter(None, times):
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            continue
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None


def tags_of(given: dict[str, Any]) -> dict[str, str]:
    """Both servers' tags are text. They are saved, so their number and length are bounded."""
    fit = (
        (key, value) for key, value in given.items() if isinstance(value, str) and len(key + value) <= _MAX_TAG_CHARS
    )
    return dict(sorted(fit)[:_MAX_TAGS])


def spreading_factor_of(given: int) -> int | None:
    return given if 5 <= given <= 12 else None


def airtime_s(payload_base64: str, spreading_factor: int, bandwidth_hz: int) -> float | None:
    """Of a LoRa uplink: an 8-symbol preamble, an explicit header, a CRC and coding rate 4/5."""
    if not (spreading_factor_of(spreading_factor) and 7_800 <= bandwidth_hz <= 2_000_000):
        return None
    size = _FRAME_BYTES + min(len(payload_base64.rstrip("=")) * 3 // 4, 255)
    symbol_s = (1 << spreading_factor) / bandwidth_hz
    low_data_rate_optimised = symbol_s > 0.016
    bits_per_symbol = spreading_factor - 2 if low_data_rate_optimised else spreading_factor
    blocks = math.ceil((8 * size - 4 * spreading_factor + 44) / (4 * bits_per_symbol))
    return (12.25 + 8 + 5 * blocks) * symbol_s


def best_signal(receptions: list[tuple[float, float]]) -> tuple[float | None, float | None]:
    """The RSSI and SNR at the gateway with the best SNR, since the RSSI includes noise. An RSSI of 0 was left out."""
    heard = [(rssi_dbm, snr_db) for rssi_dbm, snr_db in receptions if 0 < abs(rssi_dbm) < 200 and abs(snr_db) < 200]
    return max(heard, key=lambda signal: signal[::-1]) if heard else (None, None)


def _without_nulls(value: object) -> object:
    if isinstance(value, dict):
        given = ((key, part) for key, part in value.items() if part is not None)
        return {key: part if key in _CODEC_OUTPUTS else _without_nulls(part) for key, part in given}
    return [_without_nulls(part) for part in value if part is not None] if isinstance(value, list) else value

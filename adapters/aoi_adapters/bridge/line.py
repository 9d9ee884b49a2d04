"""The messages on the serial line, as firmware/src/aoi_serial.h has them. Each ends in a CRC-32, inside SLIP."""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from aoi_adapters.bridge.cell_key import SensorKey

VERSION = 1
NO_LIMIT_DBM = 127

_STATUS = VERSION << 4 | 0
_HEARD = VERSION << 4 | 1
_HELD = VERSION << 4 | 2
_START = VERSION << 4 | 3
_HOLD = VERSION << 4 | 4
_KEYED_HOLD = VERSION << 4 | 5
_VERIFIED = VERSION << 4 | 6
_LIMIT = VERSION << 4 | 7
_RADIO = VERSION << 4 | 8

_END = b"\xc0"
_ESCAPE = b"\xdb"
_ESCAPED_END = b"\xdb\xdc"
_ESCAPED_ESCAPE = b"\xdb\xdd"
_MAX_FRAMED_BYTES = 512


class Status(NamedTuple):
    """Sent as each slot begins. A sink that has not been started sends it four times a second, with no `slot_us`."""

    slot: int
    into_slot_us: int
    slot_us: int
    subchannels: int
    capacity: int  # in sensors


class Heard(NamedTuple):
    """A frame that the sink received."""

    slot: int
    subchannel: int
    rssi_dbm: int
    frame: bytes
    key_id: int = 0  # of the key with which the sink has verified and decrypted it; 0: it is as it was on the air


class Held(NamedTuple):
    """The sink's answer to `hold`."""

    place: int
    tag: int


class RadioReport(NamedTuple):
    """The sink's answer to `limit`."""

    power_dbm: int
    answer_us: int  # the longest from the end of a frame to its answer, since the last report; 0: it answered none


class Unreadable(NamedTuple):
    """Bytes that are not a message from a sink."""

    cause: str


Message = Status | Heard | Held | RadioReport | Unreadable


def limit_dbm(max_power_dbm: float | None) -> int:
    """The config's limit as firmware takes it: rounded down to a signed byte."""
    return NO_LIMIT_DBM if max_power_dbm is None else min(max(math.floor(max_power_dbm), -128), NO_LIMIT_DBM)


def start(slot: int, into_slot_us: int, slot_us: int, subchannels: int, max_dbm: int = NO_LIMIT_DBM) -> bytes:
    fields = struct.pack("<BIIIB", _START, slot % 2**32, into_slot_us, slot_us, subchannels)
    return framed(fields if max_dbm == NO_LIMIT_DBM else fields + struct.pack("<b", max_dbm))


def limit(max_dbm: int) -> bytes:
    """Limits the power of a sink that is running, and asks for its `RadioReport`."""
    return framed(struct.pack("<Bb", _LIMIT, max_dbm))


def hold(place: int, count: int, address: int, round_slot: int, booking: bytes, key: SensorKey | None = None) -> bytes:
    """Puts a sensor in this place of the sink's `count`. With no `booking` it is still answered."""
    fields = struct.pack("<HHII", place, count, address, round_slot % 2**32)
    if key:
        return framed(bytes([_KEYED_HOLD]) + fields + struct.pack("<H16s", key.id, key.secret) + booking)
    return framed(bytes([_HOLD]) + fields + booking)


def framed(message: bytes) -> bytes:
    checked = message + zlib.crc32(message).to_bytes(4, "little")
    return _END + checked.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END) + _END


class Reader:
    """Splits the line's bytes into messages, from chunks of any size. Noise costs only the message that it hits."""

    def __init__(self) -> None:
        self._unfinished = b""

    def read(self, data: bytes) -> Iterator[Message]:
        *finished, self._unfinished = (self._unfinished + data).split(_END)
        if len(self._unfinished) > _MAX_FRAMED_BYTES:
            finished.append(self._unfinished)
            self._unfinished = b""
        return map(_message, filter(None, finished))


def _message(escaped: bytes) -> Message:
    checked = escaped.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE)
    message, crc = checked[:-4], checked[-4:]
    if not message or zlib.crc32(message) != int.from_bytes(crc, "little"):
        return Unreadable("it is damaged; if all are, check --baud")
    head, body = message[0], message[1:]
    try:
        if head == _STATUS:
            return Status(*struct.unpack("<IIIBH", body))
        if head == _HEARD:
            return Heard(*struct.unpack(f"<IBb{len(body) - 6}s", body))
        if head == _VERIFIED:
            return Heard(*struct.unpack(f"<IBb{len(body) - 8}sH", body))
        if head == _HELD:
            return Held(*struct.unpack("<HH", body))
        if head == _RADIO:
            return RadioReport(*struct.unpack("<bH", body))
    except struct.error:
        return Unreadable("it has the wrong length")
    if head >> 4 != VERSION:
        return Unreadable(f"the sink speaks version {head >> 4}, and this bridge version {VERSION}")
    return Unreadable("it is not one that a sink sends; does the line echo?")

"""The sensors' frames and the bookings' bytes on the air, as firmware/src/aoi_frames.h has them."""

import math
import struct
import zlib
from typing import NamedTuple

from msgspec import Raw, json

from aoi_adapters.bridge.line import VERSION
from aoi_adapters.protocol.messages import BookingMessage

MAX_SUBCHANNELS = 16
MAX_VARINT = 2**28 - 1
MAX_ANSWER_BYTES = 46
SECURITY_BYTES = 8  # that a key adds to a packet

_MAX_ATTEMPTS = 8
_MAX_AFTER_SLOTS = 2**16 - 1
_PACKET = VERSION << 2
_PROBE = VERSION << 2 | 2
_SECURED_VERSION = 2
_ADDRESSED_BYTES = 5
_JSON = 0x08
_NEW_POWER = 0x10


class Probe(NamedTuple):
    """A joiner asking for the time, or an open packet that the sink refused and reported without its sample."""

    address: int


class Sealed(NamedTuple):
    """A secured frame that the sink could not open."""

    address: int
    is_probe: bool


class Packet(NamedTuple):
    """A sample, and how the sensor sent it."""

    address: int
    tag: int  # 0: a joiner
    attempt: int
    tx_dbm: int
    sample_age_slots: int
    value: Raw | str  # JSON as the sensor wrote it, or any other bytes in hexadecimal


Frame = Packet | Probe | Sealed


def address_of(cell: str, sensor_id: str) -> int:
    return zlib.crc32(f"{cell}/{sensor_id}".encode())


def read_frame(frame: bytes) -> Frame | None:
    try:
        head, address = struct.unpack_from("<BI", frame)
        if head >> 6 == _SECURED_VERSION:
            return Sealed(address, head >> 4 & 3 == _PROBE & 3)
        if head >> 4 not in (_PACKET, _PROBE):
            return None
        if head >> 4 == _PROBE or len(frame) == _ADDRESSED_BYTES:
            return Probe(address)
        tag, tx_dbm = struct.unpack_from("<Hb", frame, 5)
    except struct.error:
        return None
    age_slots = 0
    for place, byte in enumerate(frame[8:12]):
        age_slots |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return Packet(address, tag, head & 7, tx_dbm, age_slots, _value(frame[9 + place :], bool(head & _JSON)))
    return None


def booking_bytes(booking: BookingMessage, tag: int, subchannels: int) -> bytes:
    """Attempts that a sensor has no room for are left off. Raises ValueError if it could not follow the rest."""
    if 2 * booking.every_slots >= MAX_VARINT:
        raise ValueError(f"every_slots must be below {MAX_VARINT // 2}")
    attempts = [one for one in booking.attempts[:_MAX_ATTEMPTS] if one.after_slots <= _MAX_AFTER_SLOTS]
    if not attempts:
        raise ValueError(f"after_slots must be at most {_MAX_AFTER_SLOTS}")
    encoded = tag.to_bytes(2, "little") + _varint(booking.every_slots << 1 | booking.resample)
    earliest, last_dbm = 0, 0
    for attempt in attempts:
        if not earliest <= attempt.after_slots < booking.every_slots:
            raise ValueError("after_slots must rise, and stay below every_slots")
        if attempt.subchannel >= subchannels:
            raise ValueError(f"there is no subchannel {attempt.subchannel}")
        dbm = min(max(math.ceil(attempt.power_dbm), -128), 127)
        step = (attempt.after_slots - earliest) << 5 | attempt.subchannel
        if dbm == last_dbm:
            encoded += _varint(step)
        else:
            encoded += _varint(step | _NEW_POWER) + dbm.to_bytes(signed=True)
        earliest, last_dbm = attempt.after_slots + 1, dbm
    return encoded


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + _varint(value >> 7)


def _value(data: bytes, is_json: bool) -> Raw | str:
    try:
        return json.decode(data.decode(), type=Raw) if is_json else data.hex()
    except ValueError:
        return data.hex()

"""What a sink says and hears on its serial line, written from the tables in docs/reference/radio-link.md."""

import json
import struct
import zlib
from pathlib import Path

from aoi_adapters.bridge.line import framed
from aoi_adapters.config import parse_config

SECTIONS = {
    "cell": "test",
    "slot": {"clock": "gateway", "duration_s": 1},
    "radio": {"profile": "nrf52840", "packet_bytes": 100, "wakes": "to_send"},
    "sensors": [{"id": "s1", "max_mean_age_s": 15}, {"id": "kühlraum", "max_mean_age_s": 15}],
}


def config_of(**sections):
    return parse_config(json.dumps(SECTIONS | sections), Path("cell.yaml"))


def booking(number=12, slot=120, every_slots=29, attempts=((0, 3, -4), (1, 9, 8))):
    listed = [dict(zip(("after_slots", "subchannel", "power_dbm"), one, strict=True)) for one in attempts]
    fields = {"booking": number, "slot": slot, "every_slots": every_slots, "resample": True, "attempts": listed}
    return json.dumps(fields).encode()


def status(slot=0, into_slot_us=0, slot_us=10**6, subchannels=16, capacity=100):
    return framed(struct.pack("<BIIIBH", 0x10, slot, into_slot_us, slot_us, subchannels, capacity))


UNSTARTED = status(slot_us=0, subchannels=0)


def heard(slot, name="test/s1", tag=0, attempt=0, age_slots=0, value=b"21.4", head=0x48, key_id=None):
    frame = struct.pack("<BIHbB", head | attempt, zlib.crc32(name.encode()), tag, 8, age_slots) + value
    if key_id:
        return framed(struct.pack("<BIBb", 0x16, slot, 9, -88) + frame + struct.pack("<H", key_id))
    return framed(struct.pack("<BIBb", 0x11, slot, 9, -88) + frame)


def held(place, tag):
    return framed(struct.pack("<BHH", 0x12, place, tag))


def radio_report(power_dbm=8, answer_us=0):
    return framed(struct.pack("<BbH", 0x18, power_dbm, answer_us))


def messages(data):
    escaped = filter(None, data.split(b"\xc0")[:-1])
    return [one.replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb")[:-4] for one in escaped]


def starts(data):
    """(slot, into_slot_us, slot_us, subchannels), and then the limit in dBm if there is one."""
    return [struct.unpack("<IIIB" + "b" * (len(one) - 14), one[1:]) for one in messages(data) if one[0] == 0x13]


def limits(data):
    """In dBm."""
    return [int.from_bytes(one[1:], signed=True) for one in messages(data) if one[0] == 0x17]


def holds(data):
    """(place, tag)"""
    return [(one[1], int.from_bytes(one[13:15], "little")) for one in messages(data) if one[0] == 0x14]


def keyed_holds(data):
    """(place, key id, key)"""
    return [(one[1], *struct.unpack_from("<H16s", one, 13)) for one in messages(data) if one[0] == 0x15]

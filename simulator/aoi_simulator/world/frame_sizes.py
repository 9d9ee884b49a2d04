"""How many bytes the C library's frames take on the air, counted from docs/reference/radio-link.md."""

import math

from aoi_controller.events import Booking

FRAMING_BYTES = 17  # what IEEE 802.15.4 adds to a sensor's frame
PROBE_BYTES = 5
PLAIN_EXCHANGE_BYTES = 17  # the listening that a radio's `exchange_energy_j` includes, in the time of as many bytes
_ACK_BYTES = 5  # with no booking


def ack_bytes(booking: Booking | None) -> int:
    """What an acknowledgement holds beyond the link layer's plain one, with this booking in it."""
    if booking is None:
        return _ACK_BYTES
    size = _ACK_BYTES + 2 + _varint_bytes(2 * booking.every_slots)
    earliest, last_dbm = 0, 0
    for attempt in booking.attempts:
        size += _varint_bytes(32 * (attempt.after_slots - earliest))
        dbm = math.ceil(min(attempt.power_dbm, 127))
        if dbm != last_dbm:
            size += 1
        earliest, last_dbm = attempt.after_slots + 1, dbm
    return size


def _varint_bytes(value: int) -> int:
    return max(math.ceil(value.bit_length() / 7), 1)

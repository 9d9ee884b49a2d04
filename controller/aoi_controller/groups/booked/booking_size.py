"""How many bytes a booked sensor listens to in an acknowledgement, in the frames of docs/reference/radio-link.md."""

import math

from aoi_controller.events import Booking

# An acknowledgement's check, time and countdown. A radio's `exchange_energy_j` covers only a plain one.
ACKNOWLEDGEMENT_BYTES = 5
_TAG_BYTES = 2


def booking_bytes(booking: Booking) -> int:
    """What an acknowledgement grows by when it carries this booking."""
    size = _TAG_BYTES + _varint_bytes(2 * booking.every_slots + 1)
    earliest, last_dbm = 0, 0
    for attempt in booking.attempts:
        size += _varint_bytes(32 * (attempt.after_slots - earliest) + 31)
        if (dbm := math.ceil(attempt.power_dbm)) != last_dbm:
            size += 1
        earliest, last_dbm = attempt.after_slots + 1, dbm
    return size


def _varint_bytes(value: int) -> int:
    return math.ceil(value.bit_length() / 7)

"""The sensors that the sink answers, each with its newest booking, and what the sink has yet to be told of them."""

import zlib
from dataclasses import dataclass, field
from itertools import islice

from aoi_adapters.bridge import frames, line
from aoi_adapters.bridge.cell_key import CellKey, SensorKey
from aoi_adapters.protocol.messages import BookingMessage, encode

_TAGS = 2**16 - 1
_REMEMBERED_BOOKINGS = 32  # for each sensor. More cost memory, and fewer leave updates without `booking`
_UNCONFIRMED_HOLDS = 4  # even with keys and the longest bookings, they fill little more than half the sink's 512 bytes


@dataclass
class Entry:
    """One sensor of the roster, and its recent bookings."""

    id: str
    address: int
    key: SensorKey | None
    tag: int = 0  # of its newest booking; 0: it has none
    on_air: bytes = b""
    bookings: dict[int, BookingMessage] = field(default_factory=dict)  # by tag; the one longest unused comes first

    def booking_of(self, tag: int) -> BookingMessage | None:
        """A sensor follows an older booking until an acknowledgement reaches it."""
        if booking := self.bookings.pop(tag, None):
            self.bookings[tag] = booking
        return booking

    def round_slot(self, slot: int) -> int:
        """A slot near this one in which a round begins. The sink counts in 32 bits, and a booking in 53."""
        if not self.tag:
            return 0
        booking = self.bookings[self.tag]
        if booking.slot > slot:
            return min(booking.slot, slot + frames.MAX_VARINT)
        return slot - (slot - booking.slot) % booking.every_slots


class Roster:
    """The bridge's copy of the sink's table of sensors."""

    def __init__(self, cell: str, ids: list[str], subchannels: int, key: CellKey | None = None) -> None:
        self.entries = [
            Entry(sensor_id, frames.address_of(cell, sensor_id), key.sensor_key(cell, sensor_id) if key else None)
            for sensor_id in ids
        ]
        self.by_address = {entry.address: entry for entry in self.entries}
        self._subchannels = subchannels
        self._count = 0  # of the entries that the sink has room for
        self._unsent: dict[int, None] = {}  # places, in the order in which they changed
        self._unconfirmed: dict[int, None] = {}

    def book(self, place: int, booking: BookingMessage | None) -> None:
        """Raises ValueError, and keeps the last booking, if a sensor could not follow this one."""
        entry, tag, on_air = self.entries[place], 0, b""
        if booking:
            # A tag comes from the booking itself, so a bridge that restarts does not give an old one a new meaning.
            tag = zlib.crc32(encode(booking)) % _TAGS + 1
            while entry.bookings.get(tag, booking) != booking:
                tag = tag % _TAGS + 1
            on_air = frames.booking_bytes(booking, tag, self._subchannels)
            entry.bookings.pop(tag, None)
            entry.bookings[tag] = booking
            if len(entry.bookings) > _REMEMBERED_BOOKINGS:
                del entry.bookings[next(iter(entry.bookings))]
        entry.tag, entry.on_air = tag, on_air
        if place < self._count:
            self._unsent[place] = None

    @property
    def is_confirmed(self) -> bool:
        """Whether the sink has confirmed all that there is to tell it."""
        return not (self._unsent or self._unconfirmed)

    def resend_all(self, capacity: int) -> None:
        """Send every entry again, because the sink may have lost its table."""
        self._count = min(len(self.entries), capacity)
        self._unsent, self._unconfirmed = dict.fromkeys(range(self._count)), {}

    def retry(self) -> None:
        """Send again the entries that the sink has not confirmed."""
        self._unsent, self._unconfirmed = self._unconfirmed | self._unsent, {}

    def confirm(self, held: line.Held) -> None:
        if held.place in self._unconfirmed and self.entries[held.place].tag == held.tag:
            del self._unconfirmed[held.place]

    def holds(self, slot: int) -> bytes:
        """What to tell the sink now: a few entries at a time, so as not to overrun it."""
        replacements = [place for place in self._unconfirmed if place in self._unsent]
        fresh = (place for place in self._unsent if place not in self._unconfirmed)
        messages = b""
        for place in [*replacements, *islice(fresh, _UNCONFIRMED_HOLDS - len(self._unconfirmed))]:
            entry = self.entries[place]
            self._unconfirmed[place] = self._unsent.pop(place)
            messages += line.hold(place, self._count, entry.address, entry.round_slot(slot), entry.on_air, entry.key)
        return messages

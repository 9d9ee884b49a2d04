"""The cell's recent packets, for the page. Its size is bounded, and recording costs time only when a packet comes.

Time here is the count of slots begun, which runs on when a gateway radio renumbers them.
"""

import struct
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from aoi_adapters.monitoring.printable import printable
from aoi_controller.arrays import places_of
from aoi_controller.cell import Cell
from aoi_controller.events import Batch, Notice, Report, Schedule, Update, Uplink

COLUMNS = 60  # of the picture of slots
DELIVERIES = 24  # kept for each sensor: enough for the plot, which spans about six, at 16 bytes each
_DELIVERY = struct.Struct("qq")  # when it arrived, and when it was sampled
_READING_BYTES = 400  # kept for each sensor: a screenful on a phone, and 8 MB at most for 20,000 sensors
_SPARE_ROWS = 8  # for packets with no subchannel, and devices that send more often than they need


class Mark(NamedTuple):
    """A packet in the picture of slots."""

    column: int
    subchannel: int | None
    sensor: int
    heard: bool  # False: granted, and no update has come


class Timeline:
    """Records recent grants and deliveries. Only the thread that owns the cell may use it; others get copies."""

    def __init__(self, cell: Cell, previous: "Timeline | None" = None) -> None:
        """After a reload, each sensor that stays keeps what the `previous` timeline knew of it."""
        self._cell, self._began = cell, cell.counts.slots + 1
        self._deliveries = [b""] * len(cell.plan.sensors)  # immutable, so that a copy of the list is a copy of all
        self._readings = [b""] * len(cell.plan.sensors)
        self._schedules: deque[tuple[int, Schedule]] = deque(maxlen=4 * COLUMNS)
        self._packets: deque[tuple[int, Update | Notice]] = deque(
            maxlen=COLUMNS * (cell.plan.subchannels + _SPARE_ROWS)
        )
        if previous:
            self._take_over(previous)

    def decided(self, schedule: Schedule) -> None:
        if schedule.grants:
            self._schedules.append((self._cell.counts.slots, schedule))

    def received(self, event: Report | Batch | Update | Notice, reading: bytes = b"") -> None:
        """The cell has just taken this event. `reading` is what the sensor measured, as UTF-8 text."""
        if isinstance(event, Update):
            if not event.lost:
                self._deliver(event, reading)
        elif isinstance(event, Notice) and isinstance(event.news, Uplink) and event.news.has_data:
            self._deliver(event, reading)

    def recent_packets(self, now: float) -> "RecentPackets":
        known_from = self._began
        for kept in (self._schedules, self._packets):
            if len(kept) == kept.maxlen:
                known_from = max(known_from, kept[0][0] + 1)
        slots = self._cell.counts.slots + self._cell.ended_slots(now)
        deliveries, readings = self._deliveries.copy(), self._readings.copy()
        return RecentPackets(slots, known_from, deliveries, readings, list(self._schedules), list(self._packets))

    def _take_over(self, previous: "Timeline") -> None:
        plan, old_plan = self._cell.plan, previous._cell.plan
        ids, old_ids = plan.ids, old_plan.ids
        places = places_of(ids, old_ids).tolist()
        self._readings = [previous._readings[old] if old >= 0 else b"" for old in places]
        if (plan.timing.duration_s, plan.subchannels) != (old_plan.timing.duration_s, old_plan.subchannels):
            return
        self._deliveries = [previous._deliveries[old] if old >= 0 else b"" for old in places]
        if ids[: len(old_ids)] == old_ids:  # packets and grants give their sensors by place
            self._began, self._schedules, self._packets = previous._began, previous._schedules, previous._packets

    def _deliver(self, event: Update | Notice, reading: bytes) -> None:
        arrived, kept = self._cell.counts.slots, self._deliveries[event.sensor]
        sampled = arrived - self._cell.sample_age_slots(event.sensor)
        if kept and sampled <= _DELIVERY.unpack_from(kept, -_DELIVERY.size)[1]:  # repeated, or overtaken
            is_of_this_slot = sampled == arrived
            if isinstance(event, Notice) and is_of_this_slot:  # a second uplink, as when a door shuts again
                self._keep_reading(event.sensor, reading)
            return
        self._deliveries[event.sensor] = kept[(1 - DELIVERIES) * _DELIVERY.size :] + _DELIVERY.pack(arrived, sampled)
        self._keep_reading(event.sensor, reading)
        self._packets.append((arrived, event))

    def _keep_reading(self, sensor: int, reading: bytes) -> None:
        self._readings[sensor] = reading[: _READING_BYTES + 1]  # one more, to tell that it was cut


@dataclass(frozen=True)
class RecentPackets:
    """A copy of a timeline at one moment."""

    slots: int  # the present, with any slots that are overdue
    known_from: int  # no schedule or packet since then has been forgotten
    _deliveries: list[bytes]
    _readings: list[bytes]
    _schedules: list[tuple[int, Schedule]]
    _packets: list[tuple[int, Update | Notice]]

    def deliveries(self, sensor: int) -> list[tuple[int, int]]:
        """How many slots ago each arrived, and how many ago it was sampled. Oldest first."""
        kept = _DELIVERY.iter_unpack(self._deliveries[sensor])
        return [(self.slots - arrived, self.slots - sampled) for arrived, sampled in kept]

    def reading(self, sensor: int) -> str:
        """Its newest, on one line. It is empty if the newest packet had none."""
        kept = self._readings[sensor]
        text = " ".join(kept[:_READING_BYTES].decode(errors="replace").split())
        if len(kept) > _READING_BYTES:
            text = text.removesuffix("\N{REPLACEMENT CHARACTER}") + "…"  # the cut may fall inside a character
        return printable(text)

    def marks(self, column_slots: int) -> list[Mark]:
        """The last column holds the present."""
        first = max(self.known_from, (self.slots // column_slots - COLUMNS + 1) * column_slots)
        updates = {(event.slot, event.sensor) for _, event in self._packets if isinstance(event, Update)}
        granted = {(schedule.slot, grant.sensor) for _, schedule in self._schedules for grant in schedule.grants}
        marks = [
            Mark(self.column_of(at, column_slots), subchannel, grant.sensor, (schedule.slot, grant.sensor) in updates)
            for at, schedule in self._schedules
            if at >= first
            for grant in schedule.grants
            for subchannel in grant.subchannels
        ]
        for at, event in self._packets:
            if at >= first and not (isinstance(event, Update) and (event.slot, event.sensor) in granted):
                subchannel = event.reception.subchannel if isinstance(event, Update) and event.reception else None
                marks.append(Mark(self.column_of(at, column_slots), subchannel, event.sensor, True))
        return marks

    def column_of(self, at: int, column_slots: int) -> int:
        return COLUMNS - 1 - (self.slots // column_slots - at // column_slots)

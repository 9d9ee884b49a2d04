"""What the bridge says to the broker and to the sink. Feed it their bytes and the time; it does no I/O."""

import math

from msgspec import json

from aoi_adapters.bridge import frames, line
from aoi_adapters.bridge.cell_key import CellKey
from aoi_adapters.bridge.diagnosis import Diagnosis
from aoi_adapters.bridge.roster import Entry, Roster
from aoi_adapters.bridge.sweep import Sweep, sink_limit_dbm
from aoi_adapters.logs import Throttle, log
from aoi_adapters.protocol.messages import BatchMessage, BookingMessage, encode
from aoi_adapters.protocol.topics import Topics
from aoi_controller.plan import Plan

_decode_booking = json.Decoder(BookingMessage).decode
_LIMIT_EVERY_S = 1.0  # at the most, so that short slots do not fill the serial line with limits and their reports


class Relay:
    """Turns the sink's messages into updates, and the broker's bookings into messages for the sink."""

    def __init__(self, cell: str, plan: Plan, key: CellKey | None = None, max_power_dbm: float | None = None) -> None:
        """`max_power_dbm` is that of the config's `radio` section."""
        ids = [sensor.id for sensor in plan.booked]
        self.roster = Roster(cell, ids, plan.subchannels, key)
        self._topics = Topics(cell)
        self._places = {self._topics.booking(sensor_id): place for place, sensor_id in enumerate(ids)}
        self._sweep = Sweep(plan)
        self._reader = line.Reader()
        self._throttle = Throttle()
        self._sweeping = False  # as far as we know, and as this cell needs
        self._unstarted_status: line.Status | None = None
        self._max_dbm = sink_limit_dbm(plan, max_power_dbm)
        self._limit_every_slots = math.ceil(_LIMIT_EVERY_S / plan.timing.duration_s)
        self._limit_is_due = self._max_dbm != line.NO_LIMIT_DBM  # after a reload, it must not wait for the next slot
        self._diagnosis = Diagnosis(plan, key is not None, self._max_dbm)
        self._slot = -1  # the last that the broker was told of

    def from_broker(self, topic: str, payload: bytes) -> None:
        if (place := self._places.get(topic)) is not None:
            try:
                self.roster.book(place, _decode_booking(payload) if payload else None)
            except (ValueError, RecursionError) as error:
                self._warn("booking ignored", topic=topic, cause=str(error))

    def from_sink(self, data: bytes, now: float) -> list[tuple[str, bytes]]:
        """Returns what to publish. `now` is when the bytes came."""
        outgoing: list[tuple[str, bytes]] = []
        for message in self._reader.read(data):
            match message:
                case line.Status():
                    self._take_status(message, now)
                    if self._sweeping:
                        outgoing += self._announce_slot(message.slot)
                case line.Heard():  # noise may have hit its slot's status
                    outgoing += self._announce_slot(message.slot) + self._update(message)
                case line.Held():
                    self.roster.confirm(message)
                    self._diagnosis.take_held()
                case line.RadioReport():
                    self._diagnosis.take_report(message)
                case line.Unreadable(cause):
                    self._warn("message from the sink ignored", cause=cause)
        return outgoing

    def to_sink(self, now: float) -> bytes:
        """Write this at once: it may hold the time."""
        if status := self._unstarted_status:
            self._unstarted_status = None
            return self._sweep.start(status, now, self._max_dbm)
        limit = line.limit(self._max_dbm) if self._limit_is_due else b""
        self._limit_is_due = False
        return limit + (self.roster.holds(self._slot) if self._sweeping else b"")

    def unplugged(self) -> None:
        """Whatever comes next may be another sink."""
        self._sweeping, self._unstarted_status, self._reader = False, None, line.Reader()

    def _take_status(self, status: line.Status, now: float) -> None:
        was_sweeping, self._sweeping = self._sweeping, self._sweep.matches(status)
        self._unstarted_status = None if self._sweeping else status
        if not self._sweeping:
            if was_sweeping:
                self._warn("the sink has reset; starting it again")
            return
        self._sweep.follow(status, now)
        self._limit_is_due |= not was_sweeping or status.slot % self._limit_every_slots == 0
        if was_sweeping:
            self.roster.retry()
            self._diagnosis.take_slot()
            return
        self._diagnosis.restart()
        self.roster.resend_all(status.capacity)
        if self._throttle.allows("sweeping"):
            log.info("the sink is sweeping", slot=status.slot)
        if status.capacity < (sensors := len(self.roster.entries)):
            self._warn("the sink has no room for the config's last sensors", sensors=sensors, room=status.capacity)

    def _announce_slot(self, slot: int) -> list[tuple[str, bytes]]:
        if slot == self._slot:
            return []
        self._slot = slot
        return [(self._topics.batch, encode(BatchMessage(slot, {})))]

    def _update(self, heard: line.Heard) -> list[tuple[str, bytes]]:
        if (packet := frames.read_frame(heard.frame)) is None:
            return []
        if (entry := self.roster.by_address.get(packet.address)) is None:
            self._warn("heard a sensor that is not in the config", address=f"{packet.address:08x}")
            return []
        if isinstance(packet, frames.Sealed) and entry.key and not self.roster.is_confirmed:
            return []  # the sink may not have the key yet
        if cause := _refusal(entry, heard, packet):
            self._diagnosis.take_refusal(entry, heard, cause)
            return []
        self._diagnosis.take_frame(entry, heard, packet)
        if not isinstance(packet, frames.Packet):
            return []
        update: dict[str, object] = {"slot": max(heard.slot - packet.sample_age_slots, 0), "value": packet.value}
        if booking := entry.booking_of(packet.tag):
            update["booking"] = booking.booking
        if packet.tag:
            update["attempt"] = packet.attempt
        update |= {"subchannel": heard.subchannel, "tx_dbm": packet.tx_dbm, "rssi_dbm": heard.rssi_dbm}
        return [(self._topics.update(entry.id), encode(update))]

    def _warn(self, event: str, **details: object) -> None:
        if self._throttle.allows(event):
            log.warning(event, **details)


def _refusal(entry: Entry, heard: line.Heard, frame: frames.Frame) -> str | None:
    """The sink does the cryptography, but may still hold an old key, or none. So check which it used."""
    sealed = frame if isinstance(frame, frames.Sealed) else None
    if not entry.key:
        return "it has a key, and the bridge has found none for this cell" if sealed or heard.key_id else None
    if heard.key_id == entry.key.id:
        return None
    if sealed and sealed.is_probe:  # a probe has no session or slot that could be out of date
        return "it has the wrong key, or is a replay; provision the board again"
    if sealed:
        return "it has the wrong key, is a replay, is one too many in its slot, or is its first since the sink reset"
    return "its key has been revoked" if heard.key_id else "it has no key; see `aoictl provision`"

"""Turns what sensors publish into the cell's events. Whatever does not fit is rejected, with a reason."""

import unicodedata
from collections.abc import Callable, Collection
from functools import cached_property
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta, Raw
from msgspec.json import Decoder

from aoi_adapters.errors import quoted
from aoi_adapters.logs import log
from aoi_adapters.protocol.lenient_json import UNDECODABLE, leniently, up_to_nul
from aoi_adapters.protocol.messages import Decibels, Index, Measurement, ReportMessage, Rssi, SlotNumber
from aoi_adapters.protocol.topics import Topics
from aoi_adapters.protocol.uniform_batch_reader import UniformBatchReader
from aoi_controller.events import Batch, Reception, Refusal, Report, Update

# Both limits are far above what a sensor needs. They bound the time that a faulty one can take.
MAX_PAYLOAD_BYTES = 256 << 10  # a batch may have more, for each sensor and subchannel
MAX_PER_TOPIC_AND_SLOT = 1024
REASONS = (
    *("retained", "rate", "too_large", "malformed", "unknown_sensor", "wrong_length", *map(str, Refusal)),
    *("no_reading", "bad_field"),  # these cost one value, and the rest of the message counts
)

_NULL = Raw(b"null")


# Two messages are read in parts, so that a bad part costs only itself: `Raw` leaves a part for later.
class _Batch(msgspec.Struct):
    slot: SlotNumber
    sensors: dict[str, Raw]


class _Update(msgspec.Struct, gc=False):
    slot: SlotNumber
    lost: bool = False
    booking: Raw = _NULL
    attempt: Raw = _NULL
    subchannel: Raw = _NULL
    tx_dbm: Raw = _NULL
    rssi_dbm: Raw = _NULL


class _Valued(msgspec.Struct, gc=False):
    value: Raw = Raw()


_REPORT = Decoder(ReportMessage)
_UPDATE = Decoder(_Update)
_BATCH = Decoder(_Batch)
_BATCH_ENTRY = Decoder(Measurement)
_VALUED = Decoder(_Valued)


class Inbox:
    """Checks and decodes the reports, batches and updates of one cell's sensors."""

    def __init__(
        self,
        topics: Topics,
        ids: list[str],
        subchannels: int,
        reject: Callable[[str, str, str], None],
        booked: Collection[str] = (),
    ) -> None:
        """`reject` is told the reason, the topic and some detail. `booked` has the ids of the to_send sensors."""
        self._reject = reject
        self._ids = ids
        self._subchannels = subchannels
        self._index = {sensor_id: index for index, sensor_id in enumerate(ids)}
        self._booked = {self._index[sensor_id] for sensor_id in booked}
        self._uniform_batches = UniformBatchReader(self._index, subchannels)
        self._batch_topic = topics.batch
        self._reports = {topics.report(sensor_id): index for sensor_id, index in self._index.items()}
        self._updates = {topics.update(sensor_id): index for sensor_id, index in self._index.items()}
        self._max_batch_bytes = MAX_PAYLOAD_BYTES + len(ids) * (512 + 48 * subchannels)
        self._received: dict[str, int] = {}
        self._warned_of_path_loss = False
        types: dict[str, Any] = {"booking": Index, "attempt": Index, "tx_dbm": Decibels, "rssi_dbm": Rssi}
        types["subchannel"] = Annotated[int, Meta(ge=0, lt=subchannels)]
        self._reception_fields = {name: Decoder(kind | None) for name, kind in types.items()}

    def refill(self) -> None:
        """Reset each topic's rate limit, for a new slot."""
        self._received.clear()

    def read(self, topic: str, payload: bytes, retained: bool) -> Report | Batch | Update | None:
        batched = topic == self._batch_topic
        if refusal := self._check_before_decoding(topic, len(payload), retained, batched):
            self._reject(refusal[0], topic, refusal[1])
            return None
        payload = up_to_nul(payload)
        try:
            if (sensor := self._reports.get(topic)) is not None:
                report = leniently(_REPORT.decode, payload)
                gain_db = self._gain_db(report, topic, sensor)
                return None if gain_db is None else Report(report.slot, sensor, gain_db)
            if batched:
                return leniently(self._batch, payload)
            sensor, update = self._updates[topic], leniently(_UPDATE.decode, payload)
            reception = self._reception(update, topic) if sensor in self._booked else None
            return Update(update.slot, sensor, update.lost, reception)
        except UNDECODABLE as error:
            self._reject("malformed", topic, str(error))
            return None

    def _check_before_decoding(self, topic: str, size: int, retained: bool, batched: bool) -> tuple[str, str] | None:
        """The reason and the detail, if the message is to be rejected."""
        if retained:
            return "retained", "a retained message is from an earlier slot"
        if not (topic in self._reports or batched or topic in self._updates):
            return "unknown_sensor", "no such sensor in the config" + self._hint(topic.rpartition("/")[2])
        received = self._received[topic] = self._received.get(topic, 0) + 1
        allowed = MAX_PER_TOPIC_AND_SLOT + (len(self._ids) if batched else 0)  # a gateway may send a batch for each
        if received > allowed:
            return "rate", "too many messages in one slot"
        if size > (self._max_batch_bytes if batched else MAX_PAYLOAD_BYTES):
            return "too_large", f"{size} bytes"
        return None

    def _batch(self, payload: bytes) -> Batch:
        if uniform := self._uniform_batches.read(payload):
            if not self._warned_of_path_loss and (positive := uniform.gain_db > 0).any():
                self._warn_of_path_loss(uniform.sensors[positive.any(axis=1)][0])
            return uniform
        batch, topic = _BATCH.decode(payload), self._batch_topic
        rows = {}
        for sensor_id, entry in batch.sensors.items():
            try:
                if (sensor := self._index.get(sensor_id)) is None:
                    self._reject("unknown_sensor", topic, quoted(sensor_id) + self._hint(sensor_id))
                elif (gain_db := self._gain_db(_BATCH_ENTRY.decode(entry), topic, sensor)) is not None:
                    rows[sensor] = gain_db
            except UNDECODABLE as error:
                self._reject("malformed", topic, f"{quoted(sensor_id)}: {error}")
        table = np.array(list(rows.values()), dtype=float).reshape(-1, self._subchannels)
        return Batch(batch.slot, np.array(list(rows), dtype=np.intp), table)

    def _gain_db(self, entry: Measurement, topic: str, sensor: int) -> list[float | None] | None:
        gain_db, rssi_dbm, tx_dbm = entry.gain_db, entry.rssi_dbm, entry.tx_dbm
        if gain_db is not None:
            if not self._warned_of_path_loss and next(filter(None, gain_db), 0) > 0:
                self._warn_of_path_loss(sensor)
        elif rssi_dbm is not None and tx_dbm is not None:
            gain_db = [None if rssi is None or rssi >= 0 else rssi - tx_dbm for rssi in rssi_dbm]
            if gain_db.count(None) > rssi_dbm.count(None):
                self._reject_from(sensor, "no_reading", topic, "an RSSI of 0 or more; that subchannel is unusable")
        else:
            self._reject_from(sensor, "malformed", topic, "needs gain_db, or rssi_dbm with tx_dbm")
            return None
        if len(gain_db) != self._subchannels:
            self._reject_from(
                sensor, "wrong_length", topic, f"{len(gain_db)} values for {self._subchannels} subchannels"
            )
            return None
        return gain_db

    def _reception(self, update: _Update, topic: str) -> Reception:
        seen = {}
        for name, decoder in self._reception_fields.items():
            try:
                seen[name] = leniently(decoder.decode, bytes(getattr(update, name)))
            except UNDECODABLE as error:
                self._reject("bad_field", topic, f"{name}: {error}; the update itself counts")
        if (rssi_dbm := seen.get("rssi_dbm")) is not None and rssi_dbm >= 0:
            self._reject("no_reading", topic, "an RSSI of 0 or more; the update itself counts")
            del seen["rssi_dbm"]
        return Reception(**seen)

    def _reject_from(self, sensor: int, reason: str, topic: str, detail: str) -> None:
        """The batch's topic does not say whose entry it was."""
        self._reject(reason, topic, f"{quoted(self._ids[sensor])}: {detail}" if topic == self._batch_topic else detail)

    def _warn_of_path_loss(self, sensor: int) -> None:
        self._warned_of_path_loss = True
        log.warning(
            "a positive gain_db looks like a path loss, which is the gain's negative; it is used as it is",
            sensor=self._ids[sensor],
        )

    def _hint(self, unknown_id: str) -> str:
        known_id = self._ids_by_folded.get(_folded(unknown_id))
        return f"; did you mean {quoted(known_id)}? Ids must match in case and Unicode form" if known_id else ""

    @cached_property
    def _ids_by_folded(self) -> dict[str, str]:
        return {_folded(sensor_id): sensor_id for sensor_id in self._ids}


def value_of(payload: bytes) -> bytes:
    """The JSON text of an update's `value`, or nothing. It is only shown to people, and may not be valid UTF-8."""
    try:
        return bytes(leniently(_VALUED.decode, up_to_nul(payload)).value)
    except UNDECODABLE:
        return b""


def _folded(sensor_id: str) -> str:
    return unicodedata.normalize("NFC", sensor_id).casefold()

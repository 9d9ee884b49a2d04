"""Turns what sensors publish into the cell's events. Whatever does not fit is rejected, with a reason."""

import re
import struct
from collections.abc import Callable
from itertools import chain, starmap
from operator import attrgetter
from types import GenericAlias
from typing import Any

import msgspec
import numpy as np
from msgspec import json

from aoi_adapters.errors import quoted
from aoi_adapters.mqtt.messages import MAX_DECIBELS, BatchMessage, Measurement, ReportMessage, SlotNumber, UpdateMessage
from aoi_adapters.mqtt.topics import Topics
from aoi_controller.arrays import Floats
from aoi_controller.events import Batch, Refusal, Report, Update

MAX_PAYLOAD_BYTES = 256 << 10  # a batch may have more, for each sensor and subchannel
MAX_PER_TOPIC_AND_SLOT = 1024
REASONS = ("retained", "rate", "too_large", "malformed", "unknown_sensor", "wrong_length", *map(str, Refusal))

_UNDECODABLE = (msgspec.DecodeError, RecursionError, UnicodeDecodeError)
# Not JSON, but what many encoders write for a failed measurement.
_NON_FINITE = re.compile(rb"(?<=[\[,:\s])-?(?:NaN|nan|Infinity|inf)(?=[\s\],}])")


class _LooseBatch(msgspec.Struct):
    slot: SlotNumber
    sensors: dict[str, msgspec.Raw]


_decode_report = json.Decoder(ReportMessage).decode
_decode_update = json.Decoder(UpdateMessage).decode
_decode_batch = json.Decoder(BatchMessage).decode
_decode_loose_batch = json.Decoder(_LooseBatch).decode
_decode_measurement = json.Decoder(Measurement).decode
_GAIN_DB = attrgetter("gain_db")


def _plain_batch_decoder(subchannels: int) -> Callable[[bytes], Any]:
    entry = msgspec.defstruct("Entry", [("gain_db", GenericAlias(tuple, (float | None,) * subchannels))], gc=False)
    batch = msgspec.defstruct("Batch", [("slot", SlotNumber), ("sensors", GenericAlias(dict, (str, entry)))])
    return json.Decoder(batch).decode


class Inbox:
    def __init__(
        self, topics: Topics, ids: list[str], subchannels: int, reject: Callable[[str, str, str], None]
    ) -> None:
        """`reject` is told the reason, the topic and some detail."""
        self._reject = reject
        self._ids = ids
        self._subchannels = subchannels
        self._index = {sensor_id: index for index, sensor_id in enumerate(ids)}
        self._last_ids, self._last_sensors = ids, np.arange(len(ids))
        self._decode_plain_batch = _plain_batch_decoder(subchannels)
        self._pack_row = struct.Struct(f"{subchannels}d").pack
        self._batch_topic = topics.batch
        self._reports = {topics.report(sensor_id): index for index, sensor_id in enumerate(ids)}
        self._updates = {topics.update(sensor_id): index for index, sensor_id in enumerate(ids)}
        self._max_batch_bytes = MAX_PAYLOAD_BYTES + len(ids) * (512 + 48 * subchannels)
        self._received: dict[str, int] = {}

    def refill(self) -> None:
        """A new slot: every topic may send again."""
        self._received.clear()

    def read(self, topic: str, payload: bytes, retained: bool) -> Report | Batch | Update | None:
        batched = topic == self._batch_topic
        if refusal := self._screen(topic, len(payload), retained, batched):
            self._reject(refusal[0], topic, refusal[1])
            return None
        try:
            if (sensor := self._reports.get(topic)) is not None:
                report = _decode_report(payload)
                gain_db = self._gain_db(report, topic)
                return None if gain_db is None else Report(report.slot, sensor, gain_db)
            if batched:
                return self._batch(payload)
            update = _decode_update(payload)
            return Update(update.slot, self._updates[topic], update.lost)
        except _UNDECODABLE as error:
            self._reject("malformed", topic, str(error))
            return None

    def _screen(self, topic: str, size: int, retained: bool, batched: bool) -> tuple[str, str] | None:
        """The checks that need no decoding."""
        if retained:
            return "retained", "retained messages are stale by nature"
        if not (topic in self._reports or batched or topic in self._updates):
            return "unknown_sensor", "no such sensor in the config"
        received = self._received[topic] = self._received.get(topic, 0) + 1
        if received > MAX_PER_TOPIC_AND_SLOT + batched * len(self._ids):
            return "rate", "too many messages in one slot"
        if size > (self._max_batch_bytes if batched else MAX_PAYLOAD_BYTES):
            return "too_large", f"{size} bytes"
        return None

    def _batch(self, payload: bytes) -> Batch:
        try:
            return self._plain_batch(payload)
        except (*_UNDECODABLE, ValueError):
            pass
        try:
            batch = _decode_batch(payload)
        except _UNDECODABLE:
            batch = self._salvage(payload)
        rows, known = [], []
        for sensor_id, entry in batch.sensors.items():
            if sensor_id not in self._index:
                self._reject("unknown_sensor", self._batch_topic, quoted(sensor_id))
            elif (gain_db := self._gain_db(entry, self._batch_topic, sensor_id)) is not None:
                rows.append(gain_db)
                known.append(self._index[sensor_id])
        return Batch(batch.slot, np.array(known, dtype=np.intp), self._array(rows))

    def _plain_batch(self, payload: bytes) -> Batch:
        """The usual batch, all gain_db and all well, in half the time. Raises ValueError at any other."""
        batch = self._decode_plain_batch(payload)
        gain_db = self._array(list(map(_GAIN_DB, batch.sensors.values())))
        if (np.abs(gain_db) > MAX_DECIBELS).any():
            raise ValueError
        if (ids := list(batch.sensors)) != self._last_ids:
            if not batch.sensors.keys() <= self._index.keys():
                raise ValueError
            self._last_ids, self._last_sensors = ids, np.array([self._index[one] for one in ids], dtype=np.intp)
        return Batch(batch.slot, self._last_sensors, gain_db)

    def _array(self, rows: list[Any]) -> Floats:
        try:
            values = np.frombuffer(b"".join(starmap(self._pack_row, rows)))
        except struct.error:  # a null, which the slower way turns into NaN
            values = np.fromiter(chain.from_iterable(rows), float)
        return values.reshape(-1, self._subchannels)

    def _salvage(self, payload: bytes) -> BatchMessage:
        """Entry by entry, so that a bad one costs only itself."""
        loose = _decode_loose_batch(_NON_FINITE.sub(b'"not finite"', payload))
        entries = {}
        for sensor_id, raw in loose.sensors.items():
            try:
                entries[sensor_id] = _decode_measurement(raw)
            except _UNDECODABLE as error:
                self._reject("malformed", self._batch_topic, f"{quoted(sensor_id)}: {error}")
        return BatchMessage(loose.slot, entries)

    def _gain_db(self, entry: Measurement, topic: str, sensor_id: str = "") -> list[float | None] | None:
        gain_db = entry.gain_db
        if gain_db is None and entry.rssi_dbm is not None and (tx_dbm := entry.tx_dbm) is not None:
            gain_db = [None if rssi is None else rssi - tx_dbm for rssi in entry.rssi_dbm]
        if gain_db is not None and len(gain_db) == self._subchannels:
            return gain_db
        who = f"{quoted(sensor_id)}: " if sensor_id else ""
        if gain_db is None:
            self._reject("malformed", topic, f"{who}needs gain_db, or rssi_dbm with tx_dbm")
        else:
            self._reject("wrong_length", topic, f"{who}{len(gain_db)} values for {self._subchannels} subchannels")
        return None

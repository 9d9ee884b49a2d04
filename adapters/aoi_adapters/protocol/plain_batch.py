"""The fast way to read the usual batch: known sensors, all reporting in the same form, and nothing to reject.

The time goes in making Python objects, so two things avoid that. Each row is packed into bytes as soon as it is
decoded, and the next row reuses its floats. And once a gateway has kept to one list of sensors for a while, their ids
become the fields of a type, which are matched and never made into strings.
"""

import contextlib
import math
import struct
from operator import attrgetter
from types import GenericAlias
from typing import Any, NamedTuple

import msgspec
import numpy as np

from aoi_adapters.protocol.lenient_json import UNDECODABLE
from aoi_adapters.protocol.messages import MAX_DECIBELS, Decibels, SlotNumber
from aoi_controller.arrays import Floats, Ints
from aoi_controller.events import Batch

STEADY_AFTER_BATCHES = 50
_MOST_FIELDS = 2000  # beyond that, matching ids that come out of order would take too long
_ROW = attrgetter("row")


class PlainBatchReader:
    def __init__(self, index: dict[str, int], subchannels: int) -> None:
        self._gains = _Form(index, subchannels, "gain_db")
        self._rssi = _Form(index, subchannels, "rssi_dbm", ("tx_dbm", Decibels), ("gain_db", None, None))

    def read(self, payload: bytes) -> Batch | None:
        """None for any other batch, which must then be read entry by entry."""
        if read := self._gains.read(payload):
            if not (np.abs(read.rows) > MAX_DECIBELS).any():
                return Batch(read.slot, read.sensors, read.rows)
        elif (read := self._rssi.read(payload)) and not ((read.rows >= 0) | (read.rows < -MAX_DECIBELS)).any():
            tx_dbm = np.array([entry.tx_dbm for entry in read.entries])
            return Batch(read.slot, read.sensors, read.rows - tx_dbm[:, None])
        return None


class _Read(NamedTuple):
    slot: int
    sensors: Ints
    rows: Floats  # (sensors, subchannels)
    entries: Any


class _Form:
    """Reads batches in which every entry has a full row under `row_key`, and the other fields."""

    def __init__(self, index: dict[str, int], subchannels: int, row_key: str, *other_fields: Any) -> None:
        self._index, self._subchannels = index, subchannels
        pack = struct.Struct(f"{subchannels}d").pack

        def pack_row(entry: Any) -> None:
            try:
                entry.row = pack(*entry.row)
            except struct.error:
                entry.row = pack(*[math.nan if value is None else value for value in entry.row])

        fields = [("row", GenericAlias(tuple, (float | None,) * subchannels)), *other_fields]
        hook = {"__post_init__": pack_row}
        self._entry = msgspec.defstruct("Entry", fields, rename={"row": row_key}, namespace=hook, gc=False)
        self._any_ids = _decoder(GenericAlias(dict, (str, self._entry)))
        self._steady_ids: msgspec.json.Decoder[Any] | None = None
        self._ids: list[str] = []  # of the last batch
        self._sensors: Ints = np.zeros(0, dtype=np.intp)
        self._repeats = 0

    def read(self, payload: bytes) -> _Read | None:
        entries: Any
        if self._steady_ids and (batch := _decoded(self._steady_ids, payload)):
            entries = msgspec.structs.astuple(batch.sensors)
        elif (batch := _decoded(self._any_ids, payload)) and self._follow(list(batch.sensors)):
            entries = batch.sensors.values()
        else:
            return None
        rows = np.frombuffer(b"".join(map(_ROW, entries))).reshape(-1, self._subchannels)
        return _Read(batch.slot, self._sensors, rows, entries)

    def _follow(self, ids: list[str]) -> bool:
        """Note whose batch this is. False if an id is unknown."""
        if ids != self._ids:
            if not self._index.keys() >= set(ids):
                return False
            self._ids, self._sensors = ids, np.array([self._index[one] for one in ids], dtype=np.intp)
            self._steady_ids, self._repeats = None, 0
        self._repeats += 1
        if self._repeats == STEADY_AFTER_BATCHES and len(ids) <= _MOST_FIELDS:
            names = {f"sensor_{place}": sensor_id for place, sensor_id in enumerate(ids)}
            fields = [(name, self._entry) for name in names]
            with contextlib.suppress(ValueError):  # an id with a quote or a backslash cannot name a field
                self._steady_ids = _decoder(msgspec.defstruct("Ids", fields, rename=names, forbid_unknown_fields=True))
        return True


def _decoder(sensors: Any) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(msgspec.defstruct("Batch", [("slot", SlotNumber), ("sensors", sensors)]))


def _decoded(decoder: msgspec.json.Decoder[Any], payload: bytes) -> Any:
    try:
        return decoder.decode(payload)
    except UNDECODABLE:
        return None

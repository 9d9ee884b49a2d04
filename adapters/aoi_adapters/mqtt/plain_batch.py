"""The fast way to read the usual batch: known sensors, all reporting in the same form, and nothing to reject.

The time goes in making a Python float of each number. So each row is packed into bytes as soon as it is decoded,
and the next row reuses its floats while they are still in the processor's cache.
"""

import math
import struct
from collections.abc import Callable
from operator import attrgetter
from types import GenericAlias
from typing import Any

import msgspec
import numpy as np

from aoi_adapters.mqtt.decoding import UNDECODABLE
from aoi_adapters.mqtt.messages import MAX_DECIBELS, Decibels, SlotNumber
from aoi_controller.arrays import Floats, Ints
from aoi_controller.events import Batch

_ROW = attrgetter("row")


class PlainBatchReader:
    def __init__(self, index: dict[str, int], subchannels: int) -> None:
        self._index, self._subchannels = index, subchannels
        self._last_ids, self._last_sensors = list(index), np.arange(len(index))
        self._decode_gains = _decoder("gain_db", subchannels)
        self._decode_rssi = _decoder("rssi_dbm", subchannels, ("tx_dbm", Decibels), ("gain_db", None, None))

    def read(self, payload: bytes) -> Batch | None:
        """None for any other batch, which must then be read entry by entry."""
        if batch := self._decode_gains(payload):
            gain_db = self._table(batch.sensors)
            if (np.abs(gain_db) > MAX_DECIBELS).any():
                return None
        elif batch := self._decode_rssi(payload):
            rssi_dbm = self._table(batch.sensors)
            if ((rssi_dbm >= 0) | (rssi_dbm < -MAX_DECIBELS)).any():
                return None
            gain_db = rssi_dbm - np.array([entry.tx_dbm for entry in batch.sensors.values()])[:, None]
        else:
            return None
        sensors = self._sensors(list(batch.sensors))
        return None if sensors is None else Batch(batch.slot, sensors, gain_db)

    def _table(self, entries: dict[str, Any]) -> Floats:
        return np.frombuffer(b"".join(map(_ROW, entries.values()))).reshape(-1, self._subchannels)

    def _sensors(self, ids: list[str]) -> Ints | None:
        if ids != self._last_ids:
            if not self._index.keys() >= set(ids):
                return None
            self._last_ids, self._last_sensors = ids, np.array([self._index[one] for one in ids], dtype=np.intp)
        return self._last_sensors


def _decoder(row_key: str, subchannels: int, *other_fields: Any) -> Callable[[bytes], Any]:
    """For a batch whose entries all have a full row under this key. It gives None at the first that has not."""
    pack = struct.Struct(f"{subchannels}d").pack

    def pack_row(entry: Any) -> None:
        try:
            entry.row = pack(*entry.row)
        except struct.error:
            entry.row = pack(*[math.nan if value is None else value for value in entry.row])

    fields = [("row", GenericAlias(tuple, (float | None,) * subchannels)), *other_fields]
    entry = msgspec.defstruct("Entry", fields, rename={"row": row_key}, namespace={"__post_init__": pack_row}, gc=False)
    batch = msgspec.defstruct("Batch", [("slot", SlotNumber), ("sensors", GenericAlias(dict, (str, entry)))])
    decoder = msgspec.json.Decoder(batch)

    def decode(payload: bytes) -> Any:
        try:
            return decoder.decode(payload)
        except UNDECODABLE:
            return None

    return decode

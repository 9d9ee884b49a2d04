"""The fast way to read the usual batch: known sensors, each with a full row of `gain_db` in range."""

import struct
from collections.abc import Callable
from itertools import chain, starmap
from operator import attrgetter
from types import GenericAlias
from typing import Any

import msgspec
import numpy as np

from aoi_adapters.mqtt.decoding import UNDECODABLE
from aoi_adapters.mqtt.messages import MAX_DECIBELS, SlotNumber
from aoi_controller.events import Batch

_GAIN_DB = attrgetter("gain_db")


class PlainBatchReader:
    def __init__(self, index: dict[str, int], subchannels: int) -> None:
        self._index, self._subchannels = index, subchannels
        self._last_ids, self._last_sensors = list(index), np.arange(len(index))
        row = GenericAlias(tuple, (float | None,) * subchannels)
        entry = msgspec.defstruct("Entry", [("gain_db", row)], gc=False)
        batch = msgspec.defstruct("Batch", [("slot", SlotNumber), ("sensors", GenericAlias(dict, (str, entry)))])
        self._decode: Callable[[bytes], Any] = msgspec.json.Decoder(batch).decode
        self._pack_row = struct.Struct(f"{subchannels}d").pack

    def read(self, payload: bytes) -> Batch | None:
        """None for any other batch, which must then be read entry by entry."""
        try:
            batch = self._decode(payload)
        except UNDECODABLE:
            return None
        rows = list(map(_GAIN_DB, batch.sensors.values()))
        try:
            values = np.frombuffer(b"".join(starmap(self._pack_row, rows)))
        except struct.error:  # a null, which the slower way turns into NaN
            values = np.fromiter(chain.from_iterable(rows), float)
        if (np.abs(values) > MAX_DECIBELS).any():
            return None
        if (ids := list(batch.sensors)) != self._last_ids:
            if not batch.sensors.keys() <= self._index.keys():
                return None
            self._last_ids, self._last_sensors = ids, np.array([self._index[one] for one in ids], dtype=np.intp)
        return Batch(batch.slot, self._last_sensors, values.reshape(-1, self._subchannels))

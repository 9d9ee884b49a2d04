"""The fast way to read the usual batch: known sensors, all reporting in the same form, and nothing to reject."""

import struct
from itertools import starmap
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.json import Decoder

from aoi_adapters.protocol.lenient_json import UNDECODABLE
from aoi_adapters.protocol.messages import MAX_DECIBELS, Decibels, SlotNumber
from aoi_controller.arrays import Floats, Ints
from aoi_controller.events import Batch


class _Entry(Struct, gc=False):
    """As `messages.Measurement`, but with tuples, which decode faster. Their ranges are checked on the whole table."""

    gain_db: tuple[float | None, ...] | None = None
    rssi_dbm: tuple[float | None, ...] | None = None
    tx_dbm: Decibels | None = None


class _Batch(Struct, gc=False):
    slot: SlotNumber
    sensors: dict[str, _Entry]


_DECODER = Decoder(_Batch)


class UniformBatchReader:
    """Decodes a batch in one pass, and checks it as one table instead of entry by entry."""

    def __init__(self, index: dict[str, int], subchannels: int) -> None:
        self._index, self._subchannels = index, subchannels
        self._row_format = struct.Struct(f"{subchannels}d")
        # A gateway usually lists the same sensors in every batch, so the last list is remembered.
        self._ids: list[str] = []
        self._sensors: Ints = np.zeros(0, dtype=np.intp)

    def read(self, payload: bytes) -> Batch | None:
        """None for any other batch, which must then be read entry by entry."""
        try:
            batch = _DECODER.decode(payload)
        except UNDECODABLE:
            return None
        if (ids := list(batch.sensors)) != self._ids:
            if not self._index.keys() >= set(ids):
                return None
            self._ids, self._sensors = ids, np.array([self._index[one] for one in ids], dtype=np.intp)
        gain_db = self._gain_db(list(batch.sensors.values()))
        return None if gain_db is None else Batch(batch.slot, self._sensors, gain_db)

    def _gain_db(self, entries: list[_Entry]) -> Floats | None:
        gain_rows = [entry.gain_db for entry in entries]
        if all(gain_rows):
            gain_db = self._table(gain_rows)
            return None if gain_db is None or (np.abs(gain_db) > MAX_DECIBELS).any() else gain_db
        tx_dbm = [entry.tx_dbm for entry in entries]
        if gain_rows.count(None) < len(entries) or None in tx_dbm:
            return None
        rssi_dbm = self._table([entry.rssi_dbm or () for entry in entries])
        if rssi_dbm is None or ((rssi_dbm >= 0) | (rssi_dbm < -MAX_DECIBELS)).any():
            return None
        return rssi_dbm - np.array(tx_dbm, dtype=np.float64)[:, None]

    def _table(self, rows: list[Any]) -> Floats | None:
        """(sensors, subchannels), with NaN for null. None if a row has the wrong length."""
        try:
            # This takes a third of the time of `np.array`, but does not accept null.
            return np.frombuffer(b"".join(starmap(self._row_format.pack, rows))).reshape(-1, self._subchannels)
        except struct.error:
            return np.array(rows, dtype=float) if set(map(len, rows)) == {self._subchannels} else None

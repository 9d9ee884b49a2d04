"""The fast way to read the usual batch: known sensors, all reporting in the same form, and nothing to reject."""

import struct
from itertools import starmap

import numpy as np
from msgspec import Struct
from msgspec.json import Decoder

from aoi_adapters.protocol.lenient_json import UNDECODABLE
from aoi_adapters.protocol.messages import MAX_DECIBELS, Decibels, SlotNumber
from aoi_controller.arrays import Floats, Ints
from aoi_controller.events import Batch

_Row = tuple[float | None, ...]


class _Entry(Struct, gc=False):
    """As `messages.Measurement`, but the rows' lengths and ranges are checked later, for the whole table at once."""

    gain_db: _Row | None = None
    rssi_dbm: _Row | None = None
    tx_dbm: Decibels | None = None


class _Batch(Struct, gc=False):
    slot: SlotNumber
    sensors: dict[str, _Entry]


_BATCH = Decoder(_Batch)


class UniformBatchReader:
    """Decodes a batch straight into one table, with no checks in Python for each entry."""

    def __init__(self, index: dict[str, int], subchannels: int) -> None:
        self._index, self._subchannels = index, subchannels
        self._row_format = struct.Struct(f"{subchannels}d")
        # A gateway usually lists the same sensors in every batch, so the last list is remembered.
        self._ids: list[str] = []
        self._sensors: Ints = np.zeros(0, dtype=np.intp)

    def read(self, payload: bytes) -> Batch | None:
        """None for any other batch, which must then be read entry by entry."""
        try:
            batch = _BATCH.decode(payload)
        except UNDECODABLE:
            return None
        if (gain_db := self._gain_db(list(batch.sensors.values()))) is None:
            return None
        if (ids := list(batch.sensors)) != self._ids:
            if not self._index.keys() >= set(ids):
                return None
            self._ids, self._sensors = ids, np.array([self._index[one] for one in ids], dtype=np.intp)
        return Batch(batch.slot, self._sensors, gain_db)

    def _gain_db(self, entries: list[_Entry]) -> Floats | None:
        if any(entry.gain_db is not None for entry in entries):
            return self._table([entry.gain_db or () for entry in entries])
        tx_dbm = [entry.tx_dbm for entry in entries]
        rssi_dbm = self._table([entry.rssi_dbm or () for entry in entries])
        if rssi_dbm is None or None in tx_dbm or (rssi_dbm >= 0).any():
            return None
        return rssi_dbm - np.array(tx_dbm, dtype=np.float64)[:, None]

    def _table(self, rows: list[_Row]) -> Floats | None:
        """(sensors, subchannels), with NaN for null. None if a row is absent, or has a wrong length or value."""
        try:
            # numpy takes several times as long to convert the rows itself.
            table = np.frombuffer(b"".join(starmap(self._row_format.pack, rows)))
        except struct.error:
            if any(len(row) != self._subchannels for row in rows):
                return None
            table = np.array(rows, dtype=np.float64)
        return None if (np.abs(table) > MAX_DECIBELS).any() else table.reshape(-1, self._subchannels)

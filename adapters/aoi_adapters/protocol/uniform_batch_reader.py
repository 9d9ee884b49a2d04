"""The fast way to read the usual batch: known sensors, all reporting in the same form, and nothing to reject."""

import struct
from typing import Annotated

import numpy as np
from msgspec import Meta, Raw, Struct
from msgspec.json import Decoder

from aoi_adapters.protocol.lenient_json import UNDECODABLE
from aoi_adapters.protocol.messages import Decibels, SlotNumber
from aoi_controller.arrays import Floats, Ints
from aoi_controller.events import Batch


class _Entry(Struct, gc=False):
    """As `messages.Measurement`, but with its rows left to be decoded one at a time."""

    gain_db: Raw = Raw()
    rssi_dbm: Raw = Raw()
    tx_dbm: Decibels | None = None


class _Batch(Struct, gc=False):
    slot: SlotNumber
    sensors: dict[str, _Entry]


_BATCH = Decoder(_Batch)


class UniformBatchReader:
    """Decodes a batch straight into one table, with no checks in Python for each entry."""

    def __init__(self, index: dict[str, int], subchannels: int) -> None:
        self._index, self._subchannels = index, subchannels
        length = Meta(min_length=subchannels, max_length=subchannels)
        self._row_decoder = Decoder(Annotated[tuple[Decibels | None, ...], length])
        self._row_format = struct.Struct(f"{subchannels}d")
        # A gateway usually lists the same sensors in every batch, so the last list is remembered.
        self._ids: list[str] = []
        self._sensors: Ints = np.zeros(0, dtype=np.intp)

    def read(self, payload: bytes) -> Batch | None:
        """None for any other batch, which must then be read entry by entry."""
        try:
            batch = _BATCH.decode(payload)
            gain_db = self._gain_db(list(batch.sensors.values()))
        except UNDECODABLE:
            return None
        if gain_db is None:
            return None
        if (ids := list(batch.sensors)) != self._ids:
            if not self._index.keys() >= set(ids):
                return None
            self._ids, self._sensors = ids, np.array([self._index[one] for one in ids], dtype=np.intp)
        return Batch(batch.slot, self._sensors, gain_db)

    def _gain_db(self, entries: list[_Entry]) -> Floats | None:
        gain_rows = [entry.gain_db for entry in entries]
        if any(gain_rows):
            return self._table(gain_rows)
        tx_dbm = [entry.tx_dbm for entry in entries]
        rssi_dbm = self._table([entry.rssi_dbm for entry in entries])
        if None in tx_dbm or (rssi_dbm >= 0).any():
            return None
        return rssi_dbm - np.array(tx_dbm, dtype=np.float64)[:, None]

    def _table(self, rows: list[Raw]) -> Floats:
        """(sensors, subchannels), with NaN for null. Raises one of `UNDECODABLE` if a row is absent or wrong."""
        decode, pack = self._row_decoder.decode, self._row_format.pack
        try:
            # Packing each row at once frees its floats for the next, which takes about a third less time in all.
            table = np.frombuffer(b"".join([pack(*decode(row)) for row in rows]))
        except struct.error:  # there is a null
            table = np.array([decode(row) for row in rows], dtype=np.float64)
        return table.reshape(-1, self._subchannels)

"""The logs of the Linux 802.11n CSI Tool, for the Intel 5300. csiread decodes each record.

We split the records and check their sizes first, because csiread trusts a file's lengths and crashes on a damaged one.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from aoi_simulator.traces.captures.capture import Capture, Frame, address, csiread, note_damage, received_mw

NAME = "an Intel 5300 capture"

_CSI = 0xBB
_MAC_HEADER = 0xC1  # logged before each CSI record, if the tool was asked to
_MAC_HEADER_BYTES = 25
_CSI_HEADER_BYTES = 21
_MAX_ANTENNAS = 3
_RSSI_OFFSET_DB = 44  # the tool's own calibration


def recognises(data: bytes) -> bool:
    return len(data) > _CSI_HEADER_BYTES and data[0] < 0x10 and data[2] in (_CSI, _MAC_HEADER)


def read(data: bytes, path: Path) -> Capture:
    decoder = csiread().Intel(None, _MAX_ANTENNAS, _MAX_ANTENNAS, if_report=False)
    sender, parsed = path.stem, []
    for record in _records(data):
        if record[0] == _MAC_HEADER and len(record) >= _MAC_HEADER_BYTES:
            decoder.pmsg(record)
            sender = address(decoder.addr_src[0])
        elif record[0] == _CSI:
            parsed.append(_frame(decoder, record, sender) if _is_whole(record) else None)
    frames = list(filter(None, parsed))
    notes = ["Intel 5300: 30 subcarriers, with the power of all antennas and streams added together."]
    if any(frame.sender == path.stem for frame in frames):
        notes.append("It logs no addresses, so all its frames are taken for one sender's, named after the file.")
    note_damage(len(parsed) - len(frames), notes)
    return Capture(path, received_mw(frames), notes)


def _records(data: bytes) -> Iterator[bytes]:
    start = 0
    while start + 2 < len(data):
        end = start + 2 + int.from_bytes(data[start : start + 2], "big")
        if record := data[start + 2 : end]:
            yield record
        start = end


def _is_whole(record: bytes) -> bool:
    if len(record) < _CSI_HEADER_BYTES:
        return False
    receivers, streams, order, size = record[9], record[10], record[16], int.from_bytes(record[17:19], "little")
    return (
        0 < receivers <= _MAX_ANTENNAS
        and 0 < streams <= _MAX_ANTENNAS
        and all(order >> 2 * receiver & 3 < _MAX_ANTENNAS for receiver in range(receivers))
        and size == 60 * receivers * streams + 12 <= len(record) - _CSI_HEADER_BYTES
    )


def _frame(decoder: Any, record: bytes, sender: str) -> Frame | None:
    decoder.pmsg(record)
    # The decoder keeps what earlier frames had for the antennas and streams that this one lacks.
    antennas = np.unique(decoder.perm[0, : decoder.Nrx[0]])
    power = (np.abs(decoder.csi[0][:, antennas, : decoder.Ntx[0]]) ** 2).sum(axis=(1, 2))
    total = sum(10 ** (rssi[0] / 10) for rssi in (decoder.rssi_a, decoder.rssi_b, decoder.rssi_c) if rssi[0])
    if not (total and power.any()):
        return None
    return Frame(sender, 10 * np.log10(total) - _RSSI_OFFSET_DB - decoder.agc[0], power)

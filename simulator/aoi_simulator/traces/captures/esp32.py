"""The `CSI_DATA` lines that an ESP32 prints, in the form of ESP32-CSI-Tool or of Espressif's esp-csi.

csiread's reader is not used here: it fails on a header, a short row and the column that most loggers add.
"""

import re
from pathlib import Path

import numpy as np

from aoi_simulator.traces.captures.capture import Capture, Frame, note_damage, received_mw
from aoi_simulator.traces.trace import TraceError

NAME = "an ESP32 capture"

_MARK = "CSI_DATA"
_ADDRESS = re.compile(r"[0-9A-F]{2}(:[0-9A-F]{2}){5}")
_ADDRESS_COLUMN = 2
_RSSI_COLUMN = 3
_SECONDARY_CHANNEL_COLUMN = 17
# Every frame begins with the legacy training field, so we read that alone: 64 bins of two signed bytes each.
_BINS = 64
_JUNK_BINS = 2  # the chip overwrites the first four bytes
_SUBCARRIERS = np.r_[-26:0, 1:27]
_GUARD_BINS = slice(27, 38)  # where the bins are in the order 0 to 31, then -32 to -1


def recognises(data: bytes) -> bool:
    return _MARK in _text(data[: 1 << 20])


def read(data: bytes, path: Path) -> Capture:
    rows = [line.partition(_MARK)[2] for line in _text(data).splitlines()]
    parsed = [_frame(row) for row in rows if "[" in row]
    frames = list(filter(None, parsed))
    if not frames:
        columns = "the address third, the RSSI fourth, the secondary channel 18th, and 128 or more values in brackets"
        raise TraceError(f"has no whole {_MARK} row as an ESP32 prints it, with {columns}")
    notes = ["ESP32: the 52 subcarriers of the legacy training field. The first two bins are junk, and are masked."]
    note_damage(len(parsed) - len(frames), notes)
    return Capture(path, received_mw(frames), notes)


def _text(data: bytes) -> str:
    """The rows are ASCII, so without NUL bytes this reads UTF-16 too, and noise on the line cannot mislead it."""
    return data.replace(b"\0", b"").decode("ascii", errors="replace")


def _frame(row: str) -> Frame | None:
    """None if the row is damaged, as rows from a serial line often are."""
    head, _, rest = row.partition("[")
    listed, closed, _ = rest.partition("]")
    columns = [column.strip(' "') for column in re.split("[,;\t]", head)]
    try:
        sender, rssi_dbm = columns[_ADDRESS_COLUMN].upper(), float(columns[_RSSI_COLUMN])
        has_secondary = float(columns[_SECONDARY_CHANNEL_COLUMN]) != 0
        values = np.array(re.findall(r"[^\s,;]+", listed), dtype=np.int16)
    except (IndexError, ValueError, OverflowError):
        return None
    if not (closed and _ADDRESS.fullmatch(sender) and -128 <= rssi_dbm < 0):
        return None
    if len(values) < 2 * _BINS or len(values) % 2:
        return None
    power = (values[: 2 * _BINS].reshape(_BINS, 2).astype(float) ** 2).sum(axis=1)
    power[:_JUNK_BINS] = np.nan
    # Beside a secondary channel the bins are in rising frequency, so the guard band is at their ends.
    is_rising = has_secondary and power[_GUARD_BINS].any()
    power = power[_SUBCARRIERS + _BINS // 2 * is_rising]
    return Frame(sender, rssi_dbm, power) if np.nansum(power) else None

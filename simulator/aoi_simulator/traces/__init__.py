"""Reads a channel trace in any of the supported formats, told apart by content."""

from pathlib import Path

import numpy as np

from aoi_adapters import text
from aoi_adapters.errors import InputError
from aoi_adapters.protocol.messages import MAX_DECIBELS
from aoi_simulator.traces import k7, long_csv, npz
from aoi_simulator.traces.trace import Trace, TraceError

MAX_BYTES = 512 << 20  # a round figure, with room for the largest trace as an uncompressed .npz


def load_trace(path: Path, sink: str | None = None) -> Trace:
    data = text.read_bytes(path, MAX_BYTES)
    try:
        content = None if data.startswith(b"PK") else text.decode(data, str(path))
        if content is not None and content.startswith("{"):
            trace = k7.read(content, sink)
        elif sink is not None:
            raise TraceError("only a K7 trace has a sink to choose")
        else:
            trace = npz.read(data) if content is None else long_csv.read(content)
        if np.isnan(trace.gain_db).all():
            raise TraceError("holds nothing but gaps")
        if np.nanmax(np.abs(trace.gain_db)) > MAX_DECIBELS:
            raise TraceError(f"holds gains beyond ±{MAX_DECIBELS} dB")
    except TraceError as error:
        raise InputError(f"{path}{f':{error.line}' if error.line else ''}: {error}") from None
    return trace

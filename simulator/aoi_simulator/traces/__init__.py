"""Reads a channel trace in any of the supported formats, told apart by content, and writes one."""

import contextlib
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

import numpy as np

from aoi_adapters import text
from aoi_adapters.errors import InputError, UserError
from aoi_adapters.logs import log
from aoi_adapters.protocol.messages import MAX_DECIBELS
from aoi_controller.arrays import Floats
from aoi_simulator.traces import captures, k7, long_csv, npz
from aoi_simulator.traces.trace import MAX_BYTES, Trace, TraceError

_MAX_LINEAR_MEDIAN = 3.0  # linear gains are far below 1, or near it if they are normalised; path losses are far above


def load_trace(path: Path, sink: str | None = None) -> Trace:
    data = text.read_bytes(path, MAX_BYTES)
    try:
        trace = _read(data, str(path), sink)
    except (TraceError, InputError) as error:
        if not data.startswith(npz.MARK) and (reader := captures.format_of(data)):
            advice = f"make one with `aoisim import {path} --output trace.npz`"
            raise InputError(f"{path}: is {reader.NAME}, and not a trace; {advice}") from None
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}{f':{error.line}' if error.line else ''}: {error}") from None
    check_gains(trace, str(path))
    return trace


def check_gains(trace: Trace, source: str) -> None:
    """Refuse gains that cannot be played, and warn of those that do not seem to be in dB."""
    gain_db = trace.gain_db[~np.isnan(trace.gain_db)]
    if not gain_db.size:
        raise InputError(f"{source}: holds nothing but gaps")
    if np.abs(gain_db).max() > MAX_DECIBELS:
        raise InputError(f"{source}: holds gains beyond ±{MAX_DECIBELS} dB")
    median = np.median(gain_db)
    if gain_db.min() >= 0 and median <= _MAX_LINEAR_MEDIAN:
        doubt = "look like linear gains; a gain in dB is 10 log10 of a power gain, or 20 log10 of an amplitude"
    elif median > 0:
        doubt = "are mostly above 0 dB, so they look like path losses; a gain is the path loss's negative"
    else:
        return
    log.warning(f"{source}: the values {doubt}. They are used as they are, so the powers will be far too small")


def _read(data: bytes, source: str, sink: str | None) -> Trace:
    content = None if data.startswith(npz.MARK) else text.decode(data, source)
    if content is not None and content.startswith("{"):
        return k7.read(content, sink)
    if sink is not None:
        raise TraceError("only a K7 trace has a sink to choose")
    return npz.read(data) if content is None else long_csv.read(content)


@contextlib.contextmanager
def trace_file(path: Path, ids: list[str], booked: Collection[str] = ()) -> Iterator[Callable[[int, Floats], None]]:
    """Yields a function that saves one slot. An existing file is never overwritten."""
    if path.suffix.lower() not in (".csv", ".npz"):
        raise InputError(f"{path}: the name must end in .csv or .npz")
    try:
        path.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    from_packets = np.array([sensor_id in booked for sensor_id in ids])
    try:
        if path.suffix.lower() == ".csv":
            with path.open("w", encoding="utf-8", newline="") as text:
                yield long_csv.Writer(text, ids, from_packets).write
        else:
            slots: list[Floats] = []
            with path.open("wb") as binary:
                yield lambda slot, gain_db: slots.append(gain_db)
                npz.write(binary, Trace(np.array(slots), ids), from_packets)
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None

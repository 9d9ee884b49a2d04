"""Reads captures of Wi-Fi channel state information (CSI), and complex arrays. Content tells the formats apart."""

from pathlib import Path
from typing import Protocol

from aoi_adapters import text
from aoi_adapters.errors import InputError
from aoi_simulator.traces.captures import arrays, esp32, intel_5300, nexmon
from aoi_simulator.traces.captures.capture import Capture
from aoi_simulator.traces.trace import MAX_BYTES, TraceError


class Format(Protocol):
    """What each reader's module has."""

    NAME: str

    def recognises(self, data: bytes) -> bool: ...
    def read(self, data: bytes, path: Path) -> Capture: ...


_FORMATS: tuple[Format, ...] = (arrays, nexmon, intel_5300, esp32)


def format_of(data: bytes) -> Format | None:
    return next((one for one in _FORMATS if one.recognises(data)), None)


def read_capture(path: Path) -> Capture:
    data = text.read_bytes(path, MAX_BYTES)
    try:
        if not (reader := format_of(data)):
            raise TraceError("is not an ESP32, Intel 5300 or Nexmon capture, nor a .npy, .npz or .mat file")
        capture = reader.read(data, path)
        if not capture.senders:
            raise TraceError(f"looks like {reader.NAME}, but has no whole frame of CSI")
    except TraceError as error:
        raise InputError(f"{path}: {error}") from None
    return capture

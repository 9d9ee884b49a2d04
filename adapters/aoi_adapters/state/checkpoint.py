"""The checkpoint's format: JSON, with a version and a checksum. docs/architecture.md describes it."""

import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np
from msgspec import json

from aoi_adapters.state.wall_clock import Moment
from aoi_controller.arrays import Floats
from aoi_controller.saved_state import SavedState

VERSION = 1


class CorruptError(Exception):
    """A file of state is damaged."""


class NewerVersionError(Exception):
    """A file of state was written by a later release."""


@dataclass(frozen=True)
class Checkpoint:
    """What state.json holds."""

    saved_at: Moment
    next_slot: int
    saved_state: SavedState
    lag_s: float = 0.0  # as `Cell.lag_s`, when it was saved
    runs_on_s: float = 0.0  # at most, until the next checkpoint; 0 for the last of a run


class _Versioned(msgspec.Struct):
    version: int


class _Body(msgspec.Struct):
    saved_at: Moment
    next_slot: Annotated[int, msgspec.Meta(ge=0)]
    sensors: list[str]
    columns: dict[str, msgspec.Raw]
    cell: dict[str, list[float]] = {}
    lag_s: Annotated[float, msgspec.Meta(ge=-1e12, le=1e12)] = 0.0
    runs_on_s: Annotated[float, msgspec.Meta(ge=0, le=1e12)] = 0.0


class _File(msgspec.Struct):
    version: int
    crc32: int
    state: msgspec.Raw


def check_version(data: bytes, known: int) -> None:
    version = json.decode(data, type=_Versioned).version
    if version > known:
        raise NewerVersionError(f"has format version {version}, and this release reads up to {known}")
    if version < 1:
        raise CorruptError(f"there is no format version {version}")


def encode(checkpoint: Checkpoint) -> bytes:
    return b"".join(pieces(checkpoint))


def pieces(checkpoint: Checkpoint) -> Iterator[bytes]:
    """The file, a row at a time: a large cell's is never all in memory, and the control loop runs in between."""
    yield b'{"version":%d,"state":' % VERSION
    saved_state, crc32 = checkpoint.saved_state, 0
    heading = {
        "saved_at": checkpoint.saved_at,
        "next_slot": checkpoint.next_slot,
        "lag_s": checkpoint.lag_s,
        "runs_on_s": checkpoint.runs_on_s,
        "sensors": saved_state.ids,
    }
    for piece in _pieces(heading | {"columns": saved_state.columns, "cell": saved_state.cell}):
        crc32 = zlib.crc32(piece, crc32)
        yield piece
    yield b',"crc32":%d}' % crc32


def _pieces(value: object) -> Iterator[bytes]:
    if isinstance(value, dict):
        yield b"{"
        for index, (key, item) in enumerate(value.items()):
            yield b"," * bool(index) + json.encode(key) + b":"
            yield from _pieces(item)
        yield b"}"
    elif isinstance(value, np.ndarray) and value.ndim > 1:
        yield b"["
        for index, row in enumerate(value):
            yield b"," * bool(index)
            yield from _pieces(row)
        yield b"]"
    else:
        yield json.encode(value.tolist() if isinstance(value, np.ndarray) else value)


def decode(data: bytes) -> Checkpoint:
    try:
        check_version(data, VERSION)
        file = json.decode(data, type=_File)
        if zlib.crc32(file.state) != file.crc32 and zlib.crc32(json.format(file.state, indent=-1)) != file.crc32:
            raise CorruptError("the checksum does not match")
        body = json.decode(file.state, type=_Body)
        columns = {name: _array(raw) for name, raw in body.columns.items()}
        cell = {name: np.array(values) for name, values in body.cell.items()}
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise CorruptError(str(error)) from None
    for name, column in columns.items():
        if column.shape[-1:] != (len(body.sensors),) or not np.isfinite(column).all():
            raise CorruptError(f"{name!r} is not one finite value for each sensor")
    saved_state = SavedState(body.sensors, columns, cell, counted_to_s=body.saved_at.wall_s - body.lag_s)
    return Checkpoint(body.saved_at, body.next_slot, saved_state, body.lag_s, body.runs_on_s)


def _array(raw: msgspec.Raw) -> Floats:
    """Row by row, since a list of floats takes four times the array's memory."""
    if re.match(rb"\[\s*\[", raw):
        return np.array([_array(row) for row in json.decode(raw, type=list[msgspec.Raw])])
    return np.array(json.decode(raw), dtype=float)

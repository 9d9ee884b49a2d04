"""The checkpoint's format: JSON, with a version and a checksum. docs/architecture.md describes it."""

import time
import zlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Self

import msgspec
import numpy as np
from msgspec import json

from aoi_controller.scheduler import Memory

VERSION = 1
_MAX_DOWNTIME_S = 30 * 86400.0  # a wall clock that says more is probably wrong


class CorruptError(Exception):
    pass


class NewerVersionError(Exception):
    pass


class Moment(msgspec.Struct, frozen=True):
    """A time by two clocks. Gateways boot with a wrong wall clock, and the boot clock ends with the boot."""

    wall_s: float
    boot_id: str
    boot_s: float

    @classmethod
    def now(cls) -> Self:
        return cls(time.time(), _boot_id(), time.clock_gettime(time.CLOCK_BOOTTIME))

    def since(self, earlier: "Moment") -> float:
        if self.boot_id and self.boot_id == earlier.boot_id:
            return min(max(self.boot_s - earlier.boot_s, 0), _MAX_DOWNTIME_S)
        by_wall_s = self.wall_s - earlier.wall_s
        # Whatever the wall clock says, at least this boot's uptime has passed.
        return max(by_wall_s if by_wall_s <= _MAX_DOWNTIME_S else 0, min(self.boot_s, _MAX_DOWNTIME_S))


@dataclass(frozen=True)
class Checkpoint:
    saved_at: Moment
    next_slot: int
    memory: Memory


class _Versioned(msgspec.Struct):
    version: int


class _Body(msgspec.Struct):
    saved_at: Moment
    next_slot: Annotated[int, msgspec.Meta(ge=0)]
    sensors: list[str]
    columns: dict[str, msgspec.Raw]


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
    # Column by column, so that the control loop gets the interpreter back in between.
    columns = {name: msgspec.Raw(json.encode(column.tolist())) for name, column in checkpoint.memory.columns.items()}
    body = json.encode(_Body(checkpoint.saved_at, checkpoint.next_slot, checkpoint.memory.ids, columns))
    return json.encode(_File(VERSION, zlib.crc32(body), msgspec.Raw(body)))


def decode(data: bytes) -> Checkpoint:
    try:
        check_version(data, VERSION)
        file = json.decode(data, type=_File)
        if zlib.crc32(json.format(file.state, indent=-1)) != file.crc32:
            raise CorruptError("the checksum does not match")
        body = json.decode(file.state, type=_Body)
        columns = {name: np.array(json.decode(raw), dtype=float) for name, raw in body.columns.items()}
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise CorruptError(str(error)) from None
    for name, column in columns.items():
        if column.shape[-1:] != (len(body.sensors),) or not np.isfinite(column).all():
            raise CorruptError(f"{name!r} is not one finite value for each sensor")
    return Checkpoint(body.saved_at, body.next_slot, Memory(body.sensors, columns))


@cache
def _boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return ""

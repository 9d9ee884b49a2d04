"""What a file says of each sender's channel, whichever make of receiver wrote it."""

import importlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

from aoi_adapters.errors import UserError
from aoi_adapters.units import counted
from aoi_controller.arrays import Floats


class Frame(NamedTuple):
    """One received frame."""

    sender: str
    rssi_dbm: float
    power: Floats  # of each subcarrier, in rising frequency and on any scale; NaN is junk


@dataclass(frozen=True)
class Capture:
    """One file's senders, and what was assumed in reading them."""

    path: Path
    senders: dict[str, Floats]  # (frames, subcarriers), in rising frequency; NaN is junk
    notes: list[str]
    is_gain: bool = False  # the values are power gains, and not received powers in mW


def received_mw(frames: Iterable[Frame]) -> dict[str, Floats]:
    """Each frame's shape from its CSI, and its level from its RSSI, because gain control hides the level in the CSI."""
    by_sender: dict[str, list[Frame]] = defaultdict(list)
    for frame in frames:
        by_sender[frame.sender].append(frame)
    senders = {}
    for sender, own in by_sender.items():
        power = np.array([frame.power for frame in own])
        mean = np.maximum(np.nanmean(power, axis=1, keepdims=True), np.finfo(float).tiny)
        senders[sender] = power / mean * 10 ** (np.array([[frame.rssi_dbm] for frame in own]) / 10)
    return senders


def csiread() -> ModuleType:
    try:
        return importlib.import_module("csiread")
    except ImportError:
        raise UserError(
            "Intel 5300 and Nexmon captures need csiread: install this package's `captures` extra"
        ) from None


def address(octets: Iterable[int]) -> str:
    return bytes(map(int, octets)).hex(":").upper()


def note_damage(count: int, notes: list[str]) -> None:
    if count:
        notes.append(f"Left out {counted(count, 'damaged or empty frame')}.")

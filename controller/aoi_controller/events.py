"""What goes into the cell and what comes out. Sensors are numbered in the order of the plan."""

from dataclasses import dataclass
from enum import StrEnum

from aoi_controller.arrays import Floats, Ints


@dataclass(frozen=True, slots=True)
class Report:
    slot: int
    sensor: int
    gain_db: list[float | None]  # None or NaN: unusable


@dataclass(frozen=True, slots=True)
class Batch:
    """Many reports at once. On the gateway clock it also starts the slot."""

    slot: int
    sensors: Ints  # no repeats
    gain_db: Floats  # (sensors, subchannels); NaN: unusable


@dataclass(frozen=True, slots=True)
class Update:
    slot: int  # in which the sample was taken
    sensor: int
    lost: bool = False


@dataclass(frozen=True, slots=True)
class Beacon:
    slot: int


@dataclass(frozen=True, slots=True)
class Grant:
    sensor: int
    subchannels: list[int]
    power_dbm: list[float]


@dataclass(frozen=True, slots=True)
class Schedule:
    slot: int
    grants: list[Grant]


class Refusal(StrEnum):
    """Why the cell set an event aside."""

    LATE = "late"
    FUTURE = "future"
    DUPLICATE = "duplicate"

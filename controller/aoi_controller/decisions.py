"""Why each reporting sensor was granted in a slot, or was not."""

from enum import IntEnum, auto
from typing import NamedTuple

from aoi_controller.arrays import Floats, Ints
from aoi_controller.events import Grant


class Reason(IntEnum):
    """The first that applies is given. The names, in lower case, are public."""

    GRANTED = 0
    NO_REPORT = auto()
    OUT_OF_REACH = auto()
    UNANSWERED = auto()  # its last grant has no update, and the next is held back
    NOT_DUE = auto()  # under a policy that goes by a timetable
    TOO_COSTLY = auto()
    OUTBID = auto()


class Decisions(NamedTuple):
    """One slot's decisions, with a row for each reporting sensor that was awake. The cell changes none of it later."""

    slot: int
    sensors: Ints  # ascending
    age_slots: Floats
    virtual_queue: Floats
    cost_w: Floats  # with every subchannel free
    worth_w: Floats  # NaN if the policy gives none
    power_w: Floats  # radiated
    reasons: Ints
    grants: list[Grant]  # one for each row that was granted, in their order

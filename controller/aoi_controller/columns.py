"""How a class declares the arrays that outlast a restart or a reload.

    class Freshness:
        age_slots: Annotated[Floats, Column("age_slots", "slots")]

That line is the only place where the column's key is written. All other code uses the attribute, so mypy catches a
misspelling.
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from typing import Literal, get_type_hints

import numpy as np

from aoi_controller.arrays import Floats

Unit = Literal[
    "slots",
    "slots²",  # ages in slots, summed over slots
    "W slots",
    "s",
    "s²",
    "W",
    "J",
    "V",
    "dB",
    "dB²",
    "dBm",
    "%",
    "count",
    "flag",  # 0 or 1
    "code",  # a number that identifies something
    "1",  # a ratio, a weight or a logarithm
]
# When the length of a slot changes, a saved value is scaled by this power of the change.
SLOT_POWERS: dict[Unit, int] = {"slots": 1, "slots²": 2, "W slots": 1}
UNKNOWN = -1000.0  # stands in for NaN, which a saved column cannot hold


class Resets(Enum):
    """When a sensor's value starts afresh, although the sensor is still in the config.

    The columns of a group also start afresh for a sensor that comes from another group.
    """

    NEVER = auto()
    # Or with its way of waking, or the slot's length: a debt belongs to the limit that it was run up against.
    WITH_LIMIT = auto()


@dataclass(frozen=True)
class Column:
    """The declaration of a saved array, whose last axis is the sensors unless it belongs to the whole cell."""

    key: str  # in state.json, so it never changes once released
    unit: Unit
    resets: Resets = Resets.NEVER
    whole_cell: bool = False


Columns = dict[Column, Floats]  # the live arrays, which are restored in place


def nan_if_unknown(values: Floats) -> Floats:
    return np.where(values > UNKNOWN, values, np.nan)


def columns_of(*owners: object) -> Columns:
    """The arrays that these objects' classes declare."""
    columns: Columns = {}
    for owner in owners:
        kind: type = type(owner)
        columns |= {column: getattr(owner, name) for name, column in _declarations(kind)}
    return columns


@cache
def _declarations(owner: type) -> list[tuple[str, Column]]:
    hints = get_type_hints(owner, include_extras=True)
    notes = ((name, note) for name, hint in hints.items() for note in getattr(hint, "__metadata__", ()))
    return [(name, note) for name, note in notes if isinstance(note, Column)]

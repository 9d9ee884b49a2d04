"""The decision log's format, which the daemon and the simulator share. docs/reference/decision-log.md describes it."""

from collections.abc import Iterator, Sequence
from itertools import chain

import msgspec
import numpy as np

from aoi_adapters.table import as_text
from aoi_controller.arrays import Floats
from aoi_controller.decisions import Decisions, Reason

HEADER = b"# aoi-decisions 1\nslot,sensor,age_slots,virtual_queue,cost_w,worth_w,subchannels,power_w,reason\n"

_PIECE_ROWS = 1000  # no other thread runs while a piece is encoded, which takes under a millisecond
_EMPTY = msgspec.Raw(b"")
_INFINITE = msgspec.Raw(b"inf")
_REASONS = np.fromiter((msgspec.Raw(reason.name.lower()) for reason in Reason), object)


class DecisionCsv:
    """Turns one plan's decisions into rows.

    Each row is encoded as a JSON array, and then loses its brackets. The csv module would take several times as long.
    """

    def __init__(self, ids: list[str]) -> None:
        self._ids = np.fromiter((msgspec.Raw(_field(one)) for one in ids), object, len(ids))
        self._encoder = msgspec.json.Encoder()

    def pieces(self, slots: Sequence[Decisions]) -> Iterator[bytes]:
        """Whole rows, some at a time."""
        numbers, *arrays, grants = zip(*slots, strict=True)
        slot = np.repeat(numbers, [len(one.sensors) for one in slots])
        sensors, age, queue, cost_w, worth_w, power_w, reasons = map(np.concatenate, arrays)
        subchannels = [_EMPTY] * len(slot)
        for row, grant in zip(np.flatnonzero(reasons == Reason.GRANTED), chain(*grants), strict=True):
            subchannels[row] = msgspec.Raw(" ".join(map(str, grant.subchannels)))
        for first in range(0, len(slot), _PIECE_ROWS):
            rows = slice(first, first + _PIECE_ROWS)
            columns = (
                slot[rows].tolist(),
                self._ids[sensors[rows]].tolist(),
                age[rows].round().astype(int).tolist(),
                *(_figures(one[rows]) for one in (queue, cost_w, worth_w)),
                subchannels[rows],
                power_w[rows].tolist(),
                _REASONS[reasons[rows]].tolist(),
            )
            # No id holds a line break, so only the brackets between two rows can match.
            yield self._encoder.encode_lines(zip(*columns, strict=True))[1:-2].replace(b"]\n[", b"\n") + b"\n"


def _field(text: str) -> str:
    text = as_text(text)
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',;"') else text


def _figures(values: Floats) -> list[object]:
    """JSON has no word for those that are not finite."""
    figures: list[object] = values.tolist()
    for row in np.flatnonzero(~np.isfinite(values)).tolist():
        figures[row] = _INFINITE if figures[row] == np.inf else _EMPTY
    return figures

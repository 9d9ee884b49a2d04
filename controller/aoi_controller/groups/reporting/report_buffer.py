"""Each reporter's newest channel report, which of them may be used in this slot, and which are still to come."""

import numpy as np

from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.events import Refusal

_NEVER = -(1 << 62)


class ReportBuffer:
    """Holds the newest report of each row, and refuses one that is repeated, too old or from the future."""

    def __init__(self, rows: int, subchannels: int, reuse_slots: int) -> None:
        self._reuse_slots = reuse_slots
        self._gain_db = np.full((rows, subchannels), np.nan)
        self._slot = np.full(rows, _NEVER)
        self._is_awaited = np.ones(rows, dtype=bool)
        self.awaited = rows  # reports of this slot that are expected, and have not come

    def take_over(self, old: "ReportBuffer", old_rows: Ints) -> None:
        """Hold the reports that the old one held, and await those that it awaited. `old_rows` is -1 for a new row."""
        if (kept := old_rows >= 0).any():
            self._gain_db[kept], self._slot[kept] = old._gain_db[old_rows[kept]], old._slot[old_rows[kept]]
        self.open(renumbered=False, expected=kept & old._is_awaited[old_rows])

    def open(self, renumbered: bool, expected: Bools | bool) -> None:
        self._is_awaited[:] = expected
        self.awaited = int(np.count_nonzero(self._is_awaited))
        if renumbered:
            self._slot[:] = _NEVER

    def stop_awaiting(self, row: int) -> None:
        """It has reported, or turns out to be asleep."""
        self.awaited -= self._is_awaited.item(row)
        self._is_awaited[row] = False

    def take(self, reported: int, row: int, gain_db: list[float | None], slot: int) -> Refusal | None:
        held = self._slot.item(row)
        if reported <= held:
            return Refusal.DUPLICATE if reported == held else Refusal.LATE
        if reported != slot and (refusal := self._untimely(reported, slot)):
            return refusal
        self._gain_db[row] = gain_db
        self._slot[row] = reported
        if reported == slot:
            self.stop_awaiting(row)
        return None

    def take_batch(self, reported: int, rows: Ints, gain_db: Floats, slot: int) -> Refusal | None:
        if refusal := self._untimely(reported, slot):
            return refusal
        newer = self._slot[rows] < reported
        if not newer.all():
            if not newer.any():
                return Refusal.DUPLICATE
            rows, gain_db = rows[newer], gain_db[newer]
        self._gain_db[rows] = gain_db
        self._slot[rows] = reported
        if reported == slot:
            self._is_awaited[rows] = False
            self.awaited = int(np.count_nonzero(self._is_awaited))
        return None

    def usable(self, slot: int, may_reuse: Bools | None) -> tuple[Floats, Bools]:
        """Gains, NaN where there is no report to go by, and who has one. `may_reuse` is None if all may."""
        present = self._slot >= slot - (self._reuse_slots if may_reuse is None else self._reuse_slots * may_reuse)
        if np.count_nonzero(present) == len(present):
            return self._gain_db, present
        return np.where(present[:, None], self._gain_db, np.nan), present

    def _untimely(self, reported: int, slot: int) -> Refusal | None:
        if reported > slot:
            return Refusal.FUTURE
        return Refusal.LATE if slot - reported > self._reuse_slots else None

"""Each sensor's newest channel report, and which of them may be used in this slot."""

import numpy as np

from aoi_controller.arrays import Floats
from aoi_controller.events import Batch, Refusal, Report

_NEVER = -(1 << 62)


class Reports:
    def __init__(self, sensors: int, subchannels: int, reuse_slots: int) -> None:
        self._reuse_slots = reuse_slots
        self._gain_db = np.full((sensors, subchannels), np.nan)
        self._slot = np.full(sensors, _NEVER)
        self.awaited = sensors  # reports of this slot that have not come

    def open(self, renumbered: bool) -> None:
        self.awaited = len(self._slot)
        if renumbered:
            self._slot[:] = _NEVER

    def take(self, report: Report, slot: int) -> Refusal | None:
        held = self._slot.item(report.sensor)
        if report.slot <= held:
            return Refusal.DUPLICATE if report.slot == held else Refusal.LATE
        if report.slot != slot and (refusal := self._untimely(report.slot, slot)):
            return refusal
        self._gain_db[report.sensor] = report.gain_db
        self._slot[report.sensor] = report.slot
        self.awaited -= report.slot == slot
        return None

    def take_batch(self, batch: Batch, slot: int) -> Refusal | None:
        if refusal := self._untimely(batch.slot, slot):
            return refusal
        sensors, gain_db = batch.sensors, batch.gain_db
        newer = self._slot[sensors] < batch.slot
        if not newer.all():
            if not newer.any():
                return Refusal.DUPLICATE
            sensors, gain_db = sensors[newer], gain_db[newer]
        self._gain_db[sensors] = gain_db
        self._slot[sensors] = batch.slot
        self.awaited -= len(sensors) * (batch.slot == slot)
        return None

    def usable(self, slot: int) -> tuple[Floats, Floats]:
        """Gains, NaN where there is no report to go by, and 1 for each sensor that has one."""
        if not self.awaited:
            return self._gain_db, np.ones(len(self._slot))
        present = self._slot >= slot - self._reuse_slots
        return np.where(present[:, None], self._gain_db, np.nan), present.astype(float)

    def _untimely(self, reported: int, slot: int) -> Refusal | None:
        if reported > slot:
            return Refusal.FUTURE
        return Refusal.LATE if slot - reported > self._reuse_slots else None

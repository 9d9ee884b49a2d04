"""Logs changes in the sensors' health: one line for each kind of change, however many sensors it touches."""

import time

import numpy as np

from aoi_adapters.logs import Throttle, log
from aoi_adapters.monitoring.snapshot import places_of
from aoi_controller.accounting.health_monitor import Health
from aoi_controller.cell import Cell

_OVER_LIMIT = len(Health)
_LINES = {
    Health.OK: "sensors are back to normal",
    Health.SILENT: "sensors are offline, silent: nothing arrives from them; check their power and the broker's ACL",
    Health.UNREACHABLE: "sensors are offline, unreachable: no setting in their range can keep their data fresh",
    Health.UNRESPONSIVE: "sensors are offline, unresponsive: they are sent commands, but do not follow them",
    _OVER_LIMIT: "sensors are over their age limit",
}
_NAMED = 10  # sensors in one line; a round figure that keeps it readable


class HealthLog:
    """Remembers each sensor's state as last logged, and logs the changes."""

    def __init__(self) -> None:
        self._ids: list[str] = []
        self._logged = np.zeros(0, dtype=np.intp)  # each sensor's state, as last logged
        self._overloaded = False
        # A change that is held back is logged later if it lasts, so a flapping sensor cannot flood the log.
        self._throttle = Throttle(10)
        self._settled_at: tuple[int, int] | None = None  # the slots begun and overdue when all had been logged

    def review(self, cell: Cell, now: float | None = None) -> None:
        overdue_slots = cell.overdue_slots(time.monotonic() if now is None else now)
        moment = cell.counts.slots, overdue_slots
        if moment == self._settled_at:  # health changes only from slot to slot
            return
        if not self._ids:
            self.forget_all_but(cell.plan.ids)
        scheduler = cell.scheduler
        health = scheduler.health_monitor.health_after(overdue_slots)
        states = np.where(health > 0, health, scheduler.age_tracker.over_limit() * _OVER_LIMIT)
        changed = states != self._logged
        for state in np.bincount(states[changed]).nonzero()[0].tolist():
            if self._throttle.allows(str(state)):
                sensors = (changed & (states == state)).nonzero()[0]
                named = [self._ids[sensor] for sensor in sensors[:_NAMED]]
                (log.warning if state else log.info)(_LINES[state], count=len(sensors), sensors=named)
                self._logged[sensors], changed[sensors] = state, False
        if (overloaded := scheduler.overloaded()) != self._overloaded and self._throttle.allows("overload"):
            self._overloaded = overloaded
            if overloaded:
                log.warning("the cell is overloaded: its age limits cannot fit the subchannels")
            else:
                log.info("the cell is no longer overloaded")
        self._settled_at = None if changed.any() or overloaded != self._overloaded else moment

    def forget_all_but(self, ids: list[str]) -> None:
        """The cell now has these sensors, in this order."""
        self._logged = np.append(self._logged, 0)[places_of(ids, self._ids)]
        self._ids, self._settled_at = ids, None

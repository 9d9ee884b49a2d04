"""Logs changes in the sensors' health: one line for each kind of change, however many sensors it touches."""

import numpy as np

from aoi_adapters.logs import Throttle, log
from aoi_controller.cell import Cell
from aoi_controller.links import Health

_OVER_LIMIT = len(Health)
_LINES = {
    Health.OK: "sensors are back to normal",
    Health.SILENT: "sensors are offline, silent: no reports arrive; check their power and the broker's ACL",
    Health.UNREACHABLE: "sensors are offline, unreachable: no power in their range can carry a packet",
    Health.UNRESPONSIVE: "sensors are offline, unresponsive: they are granted, but no updates arrive",
    _OVER_LIMIT: "sensors are over their age limit",
}
_NAMED = 10


class HealthLog:
    def __init__(self) -> None:
        self._logged: dict[str, int] = {}  # sensors that are not well, as last logged
        self._overloaded = False
        # A change that is held back is logged later if it lasts, so a flapping sensor cannot flood the log.
        self._throttle = Throttle(10)

    def review(self, cell: Cell) -> None:
        scheduler, sensors = cell.scheduler, cell.plan.sensors
        health = scheduler.links.health
        state = np.where(health > 0, health, scheduler.ledger.over_limit() * _OVER_LIMIT)
        unwell = {sensors[index].id: int(state[index]) for index in state.nonzero()[0].tolist()}
        if unwell != self._logged:
            self._log_changes(unwell)
        if (overloaded := scheduler.overloaded()) != self._overloaded and self._throttle.allows("overload"):
            self._overloaded = overloaded
            if overloaded:
                log.warning("the cell is overloaded: its age limits cannot fit the subchannels")
            else:
                log.info("the cell is no longer overloaded")

    def forget_all_but(self, ids: list[str]) -> None:
        self._logged = {sensor_id: self._logged[sensor_id] for sensor_id in ids if sensor_id in self._logged}

    def _log_changes(self, unwell: dict[str, int]) -> None:
        changes: dict[int, list[str]] = {}
        for sensor_id in self._logged | unwell:
            if (state := unwell.get(sensor_id, 0)) != self._logged.get(sensor_id, 0):
                changes.setdefault(state, []).append(sensor_id)
        for state, ids in changes.items():
            if self._throttle.allows(str(state)):
                (log.warning if state else log.info)(_LINES[state], count=len(ids), sensors=ids[:_NAMED])
                self._logged |= dict.fromkeys(ids, state)
        self._logged = {sensor_id: state for sensor_id, state in self._logged.items() if state}

"""Logs changes in the sensors' states: one line for each kind of change, however many sensors it touches."""

import numpy as np

from aoi_adapters.logs import Throttle, log
from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.monitoring.troubles import Trouble
from aoi_controller.accounting.sensor_state import SensorState
from aoi_controller.arrays import Ints, places_of
from aoi_controller.plan import Plan
from aoi_controller.readings import Reading

# The other states pass no judgement, so they are not logged, and the last judgement stands.
_SENSOR_LINES = {
    SensorState.SILENT: "sensors are offline, silent: nothing arrives from them; check their power, range and ACL",
    SensorState.UNREACHABLE: "sensors are offline, unreachable: no setting in their range can keep their data fresh",
    SensorState.UNRESPONSIVE: "sensors are offline, unresponsive: they are sent commands, but do not follow them",
    SensorState.OVER_LIMIT: "sensors are over their age limit",
    SensorState.STALE: "sensors are stale: their newest data is older than their deadline",
    SensorState.FRESH: "sensors are back to normal",
}
# For its start and its end. The other troubles are logged where they are found, with their causes.
_TROUBLE_LINES = {
    Trouble.GATEWAY_SILENT: (
        "the gateway radio is silent: no batch arrives, so no slot begins; check the radio and its login",
        "the gateway radio is back",
    ),
    Trouble.SECOND_GATEWAY: (
        "a second gateway numbers this cell's slots, and its batches are ignored; give each gateway its own cell",
        "the second gateway has gone",
    ),
    Trouble.REPORTS_LATE: ("reports come too late to be used", "reports come in time again"),
    Trouble.GRANTS_LOST: ("grants are being lost", "grants are no longer being lost"),
    Trouble.OVERLOADED: (
        "the cell is overloaded: its age limits cannot fit the subchannels",
        "the cell is no longer overloaded",
    ),
    Trouble.NOTHING_HEARD: (
        "nothing is heard: the sensors have stopped together; check the gateway and its link to the broker",
        "the sensors no longer seem to have stopped together",
    ),
}
_NAMED = 10  # sensors in one line; more would make it hard to read


class HealthLog:
    """Remembers each sensor's state as last logged, and logs the changes."""

    def __init__(self) -> None:
        self._plan: Plan | None = None
        self._logged_states = np.zeros(0, dtype=np.intp)
        self._logged_stale = np.zeros(0, dtype=bool)
        self._logged_troubles: set[Trouble] = set()
        # A change that is held back is logged later if it lasts, so a flapping sensor cannot flood the log.
        self._throttle = Throttle(10)

    def review(self, snapshot: Snapshot) -> None:
        if snapshot.plan is not self._plan:
            self._adopt(snapshot.plan)
        changed = snapshot.states != self._logged_states
        stale = snapshot.sensors[Reading.STALE]
        self._logged_stale &= stale
        for state in _SENSOR_LINES:
            # A sensor may pass its deadline in any state.
            is_news = (
                stale & ~self._logged_stale if state is SensorState.STALE else changed & (snapshot.states == state)
            )
            sensors = np.flatnonzero(is_news)
            if len(sensors) and self._throttle.allows(state.name):
                self._log_state(state, sensors, snapshot)
        for trouble, (began, ended) in _TROUBLE_LINES.items():
            holds = trouble in snapshot.troubles
            if holds == (trouble in self._logged_troubles) or not self._throttle.allows(trouble.name):
                continue
            if holds:
                self._logged_troubles.add(trouble)
                log.warning(began, advice=snapshot.advice(trouble))
            else:
                self._logged_troubles.remove(trouble)
                log.info(ended)

    def _adopt(self, plan: Plan) -> None:
        """A new sensor has had no problem, so its becoming fresh is not news."""
        places = places_of(plan.ids, self._plan.ids if self._plan else [])
        self._plan, self._logged_states = plan, np.append(self._logged_states, SensorState.FRESH)[places]
        self._logged_stale = np.append(self._logged_stale, False)[places]

    def _log_state(self, state: SensorState, sensors: Ints, snapshot: Snapshot) -> None:
        if state is SensorState.STALE:
            self._logged_stale[sensors] = True
            self._logged_states[sensors] = np.minimum(self._logged_states[sensors], state)  # a worse one stands
        else:
            self._logged_states[sensors] = state
        first = sensors[:_NAMED].tolist()
        details = {"count": len(sensors), "sensors": [snapshot.plan.sensors[sensor].id for sensor in first]}
        if any(names := [snapshot.names[sensor] for sensor in first]):
            details["names"] = names
        write = log.info if state == SensorState.FRESH else log.warning
        write(_SENSOR_LINES[state], **details)

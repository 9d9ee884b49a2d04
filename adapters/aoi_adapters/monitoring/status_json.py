"""The body of /status."""

from functools import cache
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from aoi_adapters.monitoring.snapshot import Snapshot, clock_time
from aoi_adapters.monitoring.troubles import Trouble
from aoi_controller.accounting.health_monitor import Health
from aoi_controller.accounting.sensor_state import SensorState
from aoi_controller.readings import Reading

_HEALTH_NAMES = np.array([health.name.lower() for health in Health], dtype=object)
_STATE_NAMES = np.array([state.name.lower() for state in SensorState], dtype=object)


def status_json(cell_name: str, snapshot: Snapshot) -> bytes:
    """What is unknown is UNSET, which leaves its key out."""
    plan = snapshot.plan
    words = {
        Reading.HEALTH: _HEALTH_NAMES[snapshot.sensors[Reading.HEALTH]],
        Reading.STATE: _STATE_NAMES[snapshot.states],
    }
    columns = {name.value: _listed(column) for name, column in (snapshot.sensors | words).items()}
    columns[Reading.LAST_SEEN] = [
        one if one is msgspec.UNSET else clock_time(one) for one in columns[Reading.LAST_SEEN]
    ]
    if lows := columns.get(Reading.BATTERY_LOW):
        columns[Reading.BATTERY_LOW] = [one if one is msgspec.UNSET else bool(one) for one in lows]
    columns["wakes"] = [sensor.wakes for sensor in plan.sensors]
    columns["name"] = [name or msgspec.UNSET for name in snapshot.names]
    rows = map(_row_type(*columns), *columns.values())
    flags = {trouble.key: trouble in snapshot.troubles for trouble in Trouble}
    body = {
        "cell": cell_name,
        "slot": snapshot.slot,
        "slot_duration_s": plan.timing.duration_s,
        "policy": plan.policy,
        "ready": not flags.pop(Trouble.NO_BROKER.key),
        **flags,
        "overdue_slots": snapshot.overdue_slots,
        "sensors": dict(zip(plan.ids, rows, strict=True)),
    }
    if snapshot.troubles:
        body["advice"] = {trouble.key: snapshot.advice(trouble) for trouble in snapshot.troubles}
    if (lowest := snapshot.lowest_battery) is not None:
        body["lowest_battery"] = plan.sensors[lowest].id
    if snapshot.unlisted:
        body["unlisted"] = snapshot.unlisted
    return msgspec.json.encode(body)


def _listed(column: NDArray[Any]) -> list[Any]:
    if column.dtype == float and (unknown := np.isnan(column)).any():
        column = column.astype(object)
        column[unknown] = msgspec.UNSET
    values: list[Any] = column.tolist()
    return values


@cache
def _row_type(*names: str) -> type[msgspec.Struct]:
    return msgspec.defstruct("Sensor", names, gc=False)

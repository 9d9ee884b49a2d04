"""How the views group and count the sensors' states. The controller decides each sensor's state."""

from collections.abc import Mapping

from aoi_controller.accounting.sensor_state import SensorState

OFFLINE = frozenset({SensorState.SILENT, SensorState.UNREACHABLE, SensorState.UNRESPONSIVE})
PROBLEMS = OFFLINE | {SensorState.OVER_LIMIT, SensorState.STALE}  # those that a person should act on

_GROUPS = {
    "offline": OFFLINE,
    "over the limit": {SensorState.OVER_LIMIT},
    "stale": {SensorState.STALE},
    "unknown": {SensorState.UNKNOWN},
    "not heard yet": {SensorState.NOT_HEARD},
    "settling": {SensorState.SETTLING},
}


def tally(counts: Mapping[SensorState, int]) -> list[str]:
    """How many sensors are not fresh, and why: "1 offline", "3 settling"."""
    totals = {words: sum(counts.get(state, 0) for state in states) for words, states in _GROUPS.items()}
    return [f"{total} {words}" for words, total in totals.items() if total]

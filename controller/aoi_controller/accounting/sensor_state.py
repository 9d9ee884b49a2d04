"""The one answer to whether a sensor's data is fresh. Every view, metric and alert shows this."""

from enum import IntEnum

import numpy as np

from aoi_controller.accounting.health_monitor import Health
from aoi_controller.arrays import Bools, Ints
from aoi_controller.readings import Reading, Readings


class SensorState(IntEnum):
    """Worst first. A sensor is in the first that applies, and its name in lower case is public."""

    UNKNOWN = 0  # the cell is in a break, so it could not hear even a healthy sensor
    SILENT = 1  # this and the next two are its `Health`
    UNREACHABLE = 2
    UNRESPONSIVE = 3
    OVER_LIMIT = 4  # its recent mean age is clearly too high
    STALE = 5  # its age is past its deadline
    NOT_HEARD = 6  # it has delivered nothing yet, or nothing since an outage that cost it a sample or hid its age
    SETTLING = 7  # its recent mean age is too high, but spans too few samples to be sure
    FRESH = 8


def sensor_states(readings: Readings, listening: bool, not_heard: Bools, mean_is_high: Bools) -> Ints:
    health = readings[Reading.HEALTH]
    applies = {
        SensorState.UNKNOWN: np.full(len(health), not listening),
        SensorState.SILENT: health == Health.SILENT,
        SensorState.UNREACHABLE: health == Health.UNREACHABLE,
        SensorState.UNRESPONSIVE: health == Health.UNRESPONSIVE,
        SensorState.OVER_LIMIT: readings[Reading.OVER_LIMIT],
        SensorState.STALE: readings[Reading.STALE],
        SensorState.NOT_HEARD: not_heard,
        SensorState.SETTLING: mean_is_high,
    }
    return np.select(list(applies.values()), list(applies), SensorState.FRESH)

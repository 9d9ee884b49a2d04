"""The three records that every group of sensors writes to."""

from dataclasses import dataclass

from aoi_controller.accounting.age_tracker import AgeTracker
from aoi_controller.accounting.energy_meter import EnergyMeter
from aoi_controller.accounting.health_monitor import HealthMonitor


@dataclass(frozen=True)
class Accounting:
    """What the cell keeps on all its sensors, however they wake."""

    age_tracker: AgeTracker
    health_monitor: HealthMonitor
    meter: EnergyMeter

"""Where the exported counters count from."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aoi_controller.arrays import places_of
from aoi_controller.cell import Cell
from aoi_controller.readings import Reading, Readings

_TOTALS = (
    Reading.ENERGY_J,
    Reading.RADIATED_ENERGY_J,
    Reading.GRANTS,
    Reading.LOSSES,
    Reading.DOWNLINKS,
    Reading.REJOINS,
)
# These grow while the daemon is down, by at least what a crash loses, so they are exported for life. Counted from the
# start, they could begin above their last value, and Prometheus would miss the reset.
_TOTALS_OF_TIME = (Reading.STALE_SLOTS, Reading.AGE_INTEGRAL_SLOTS2)


@dataclass(frozen=True)
class CounterBaseline:
    """Each sensor's lifetime totals when this process began.

    After a crash a total falls back to the last checkpoint. Prometheus would read the fall as a reset, and count
    the whole total again. So exported counters count from here.
    """

    ids: list[str]
    totals: Readings
    highest: Readings  # that they have reached since

    @classmethod
    def of(cls, cell: Cell, now: float) -> Self:
        totals = {name: column for name, column in cell.readings(now).items() if name in _TOTALS}
        return cls(cell.plan.ids, totals, dict(totals))

    def for_sensors(self, ids: list[str]) -> Self:
        """After a reload. A sensor that is added starts from nothing."""
        places = places_of(ids, self.ids)
        totals, highest = (
            {name: np.append(column, 0)[places] for name, column in columns.items()}
            for columns in (self.totals, self.highest)
        )
        return type(self)(ids, totals, highest)

    def counters(self, readings: Readings) -> Readings:
        """They never fall, although `losses` does when a packet that was given up turns out to be only late."""
        names = [name for name in _TOTALS + _TOTALS_OF_TIME if name in readings]
        for name in names:
            self.highest[name] = np.maximum(self.highest.get(name, 0), readings[name])
        return {name: self.highest[name] - self.totals.get(name, 0) for name in names}

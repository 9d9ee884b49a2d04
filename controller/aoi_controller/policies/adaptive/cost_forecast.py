"""What a sensor's samples will cost in the near future, and how that compares with the usual. All in logs.

Averages of several lengths run side by side, each scored on how well it foresaw the cost. The long
ones win on a channel without memory, and the short ones on a channel that drifts or has just jumped.
"""

from typing import Annotated

import numpy as np

from aoi_controller.arrays import Bools, Floats, clamp
from aoi_controller.columns import Column

# These were set by hand on synthetic channels. Shorter memories follow a change sooner, and take more noise for one.
_RATES = np.array([1 / 2, 1 / 8, 1 / 40, 1 / 400])[:, None]  # of the averages: the weight of the newest cost
_SCORE_SLOTS = 100.0  # over which each average's errors are remembered
_SHARPNESS = 12.0  # how strongly the best-scoring average is favoured
_LOOKS_PER_LIMIT = 4.0  # so an average is scored on what it foresaw a quarter of a limit ahead
_FIRST_SPREAD = 0.3  # assumed until costs have been seen
_USUAL_LIMITS = 125.0  # "usual" looks back this many limits
_MAX_UNUSUAL = 2.0  # a link that moves further than this has changed for good


class CostForecast:
    """The median and spread of the log of each sensor's cost."""

    seen: Annotated[Floats, Column("cost_seen", "count")]
    median: Annotated[Floats, Column("cost_median", "1")]
    spread: Annotated[Floats, Column("cost_spread", "1")]  # the standard deviation about the median
    unusual: Annotated[Floats, Column("cost_unusual", "1")]  # the median, less its long-run average
    shadowing: Annotated[Floats, Column("cost_shadowing", "1")]  # the mean square of that
    # These three are (averages, sensors).
    _averages: Annotated[Floats, Column("cost_averages", "1")]
    _foreseen: Annotated[Floats, Column("cost_foreseen", "1")]  # the averages, up to `_lead_slots` ago
    _variances: Annotated[Floats, Column("cost_variances", "1")]  # of their errors

    def __init__(self, limit_slots: Floats) -> None:
        sensors = len(limit_slots)
        # A sensor with a long limit can wait for a fade to end, so it needs to see further ahead.
        self._lead_slots = np.ceil(limit_slots / _LOOKS_PER_LIMIT)
        self._rates = _RATES / np.sqrt(self._lead_slots)
        self._score_slots = _SCORE_SLOTS * self._lead_slots
        self._usual_slots = _USUAL_LIMITS * limit_slots
        self.seen = np.zeros(sensors)
        self.median = np.zeros(sensors)
        self.spread = np.full(sensors, _FIRST_SPREAD)
        self.unusual = np.zeros(sensors)
        self.shadowing = np.zeros(sensors)
        self._averages = np.zeros((len(_RATES), sensors))
        self._foreseen = np.zeros_like(self._averages)
        self._variances = np.full_like(self._averages, _FIRST_SPREAD**2)

    def observe(self, log_cost: Floats, known: Bools) -> None:
        scored = known & (self.seen > 0)
        self.seen += known
        seen = np.maximum(self.seen, 1)
        self._variances += ((log_cost - self._foreseen) ** 2 - self._variances) * (
            scored / np.minimum(seen + 2, self._score_slots)
        )
        self._averages += (log_cost - self._averages) * (np.maximum(self._rates, 1 / seen) * known)
        looks = seen / self._lead_slots
        np.copyto(self._foreseen, self._averages, where=(looks == np.floor(looks)) | (looks < 1))

        variances = self._variances + 1e-4
        least = variances.min(axis=0)
        weight = np.exp(np.maximum(variances * (-_SHARPNESS / least), -100))
        median = (weight * self._averages).sum(axis=0) / weight.sum(axis=0)
        unusual = (self.unusual + median - self.median) * (1 - 1 / np.minimum(seen, self._usual_slots))
        self.unusual[:] = clamp(unusual, -_MAX_UNUSUAL, _MAX_UNUSUAL)
        self.shadowing += (self.unusual**2 - self.shadowing) / self._usual_slots
        self.median[:] = median
        np.sqrt(least, out=self.spread)

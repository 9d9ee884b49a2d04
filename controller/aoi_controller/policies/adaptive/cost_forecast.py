"""What a sensor's samples will cost in the near future, and how that compares with the usual. All in logs.

Averages of several lengths run side by side, each scored on how well it foresaw the cost. The long
ones win on a channel without memory, and the short ones on a channel that drifts or has just jumped.
"""

import numpy as np

from aoi_controller.arrays import Bools, Columns, Floats, clamp

_RATES = np.array([1 / 2, 1 / 8, 1 / 40, 1 / 400])[:, None]  # of the averages: the weight of the newest cost
_SCORE_SLOTS = 100.0  # over which each average's errors are remembered
_SHARPNESS = 12.0  # how strongly the best-scoring average is favoured
_LOOKS_PER_LIMIT = 4.0  # so an average is scored on what it foresaw a quarter of a limit ahead
_FIRST_SPREAD = 0.3  # assumed until costs have been seen
_USUAL_LIMITS = 125.0  # "usual" looks back this many limits
_MAX_UNUSUAL = 2.0  # a link that moves further than this has a new normal


class CostForecast:
    def __init__(self, limit_slots: Floats) -> None:
        sensors = len(limit_slots)
        # A patient sensor can sit out a fade, so it needs to see further ahead.
        self._lead_slots = np.ceil(limit_slots / _LOOKS_PER_LIMIT)
        self._rates = _RATES / np.sqrt(self._lead_slots)
        self._score_slots = _SCORE_SLOTS * self._lead_slots
        self._usual_slots = _USUAL_LIMITS * limit_slots
        self.seen = np.zeros(sensors)
        self.median = np.zeros(sensors)
        self.spread = np.full(sensors, _FIRST_SPREAD)  # standard deviation about the median
        self.unusual = np.zeros(sensors)  # the median, less its long-run average
        self.shadowing = np.zeros(sensors)  # the mean square of that
        self._averages = np.zeros((len(_RATES), sensors))
        self._foreseen = np.zeros_like(self._averages)  # the averages, up to `_lead_slots` ago
        self._variances = np.full_like(self._averages, _FIRST_SPREAD**2)

    def columns(self) -> Columns:
        return {
            "cost_seen": self.seen,
            "cost_median": self.median,
            "cost_spread": self.spread,
            "cost_unusual": self.unusual,
            "cost_shadowing": self.shadowing,
            "cost_averages": self._averages,
            "cost_foreseen": self._foreseen,
            "cost_variances": self._variances,
        }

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

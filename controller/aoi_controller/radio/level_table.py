"""A radio that sends on one subchannel at one of a few levels: which level suits a gain, and what it costs."""

import numpy as np

from aoi_controller.arrays import Floats, Ints
from aoi_controller.radio.delivery import delivered
from aoi_controller.radio.radio import Radio

_MARGINS_DB = np.arange(0, 30, 0.1)  # the steps in which the chance of delivery is taken
_UNBOUNDED_LEVELS_DBM = np.arange(-100.0, 101.0)  # for a radio with a sensitivity, but no table and no maximum


class LevelTable:
    """The cheapest level at each gain.

    Its cost is the supply's energy for each delivered sample, over the airtime, so that it compares with a power.
    """

    def __init__(self, radio: Radio) -> None:
        level_dbm = np.array(radio.levels_dbm or _unbounded_levels_dbm(radio))
        self._level_w = 10 ** (level_dbm / 10 - 3)
        self._packet_w = np.array([radio.packet_energy_j(dbm) + radio.sample_energy_j for dbm in level_dbm])
        self._packet_w /= radio.airtime_s
        soft = radio.sensitivity_dbm is not None
        # The gains at which anything changes, and for each, the cheapest of the levels that reach the threshold.
        least_db = radio.threshold_dbm - level_dbm
        self._gains_db = np.unique((least_db[:, None] + (_MARGINS_DB if soft else 0)).round(9))
        margin_db = self._gains_db[:, None] - least_db
        cost_w = np.where(margin_db > -1e-8, self._packet_w / (delivered(margin_db.clip(0)) if soft else 1), np.inf)
        self._levels: Ints = np.append(0, cost_w.argmin(axis=1))
        self._log_cost: Floats = np.append(np.inf, np.log(cost_w.min(axis=1)))

    def log_cost_w(self, gain_db: Floats) -> Floats:
        """NaN or inf where no level is enough. Among equal costs, a stronger link is cheaper by a hair."""
        return self._log_cost[self._gains_db.searchsorted(gain_db, side="right")] - 1e-11 * gain_db

    def radiated_w(self, gain_db: Floats) -> Floats:
        level_w: Floats = self._level_w[self._levels[self._gains_db.searchsorted(gain_db, side="right")]]
        return level_w

    def packet_w(self, radiated_w: Floats) -> Floats:
        """What one sample and its packet draw at these levels, whether or not it arrives."""
        packet_w: Floats = self._packet_w[self._level_w.searchsorted(radiated_w)]
        return packet_w


def _unbounded_levels_dbm(radio: Radio) -> Floats:
    step_db = radio.power_step_db or 1.0
    levels_dbm = np.unique(np.ceil(_UNBOUNDED_LEVELS_DBM / step_db) * step_db)
    if radio.min_power_dbm is None:
        return levels_dbm
    return np.unique(np.maximum(levels_dbm, 10 * np.log10(radio.lowest_level_w) + 30))

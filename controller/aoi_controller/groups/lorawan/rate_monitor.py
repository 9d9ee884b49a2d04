"""Points out devices that stay at a slow data rate although their signal would carry a faster one.

Each step of spreading factor nearly doubles a frame's airtime and charge. The rate is the network server's to set, so
we only report it.
"""

from typing import Annotated

import numpy as np

from aoi_controller.arrays import Floats
from aoi_controller.columns import Column
from aoi_controller.readings import Reading, Readings

_SF7_NEEDS_DB = -7.5  # the SNR that LoRa needs
_DB_PER_FACTOR = 2.5  # how much less each further factor needs
_SLOW_FROM_FACTOR = 9  # below this, a faster rate saves little
_UPLINKS = 20  # as many as the servers' ADR looks back over
# ADR keeps up to 15 dB in hand above its best recent uplink, so with one step more it would have chosen a faster rate.
_ADR_WOULD_ACT_DB = 15 + _DB_PER_FACTOR
_MIN_MEAN_SPARE_DB = 7.5  # so that one strong uplink on a weak link is not enough
_MEAN_OVER_UPLINKS = 100  # so that a day of fading does not end the remark


class RateMonitor:
    """Each device's spreading factor, and how far its SNR has been above what that needs."""

    _factor: Annotated[Floats, Column("spreading_factor", "code")]  # 0: unknown
    _uplinks: Annotated[Floats, Column("uplinks_at_factor", "count")]
    _mean_spare_db: Annotated[Floats, Column("mean_spare_snr_db", "dB")]
    _last_strong_uplink: Annotated[Floats, Column("last_strong_uplink", "count")]  # its place among those; 0: none

    def __init__(self, devices: int) -> None:
        self._factor, self._uplinks, self._mean_spare_db, self._last_strong_uplink = np.zeros((4, devices))

    def take(self, device: int, spreading_factor: int, snr_db: float) -> None:
        if spreading_factor != self._factor[device]:
            self._factor[device] = spreading_factor
            self._uplinks[device] = self._last_strong_uplink[device] = 0
        self._uplinks[device] += 1
        spare_db = snr_db - _SF7_NEEDS_DB + _DB_PER_FACTOR * (spreading_factor - 7)
        weight = 1 / min(self._uplinks.item(device), _MEAN_OVER_UPLINKS)
        self._mean_spare_db[device] += weight * (spare_db - self._mean_spare_db[device])
        if spare_db >= _ADR_WOULD_ACT_DB:
            self._last_strong_uplink[device] = self._uplinks[device]

    def readings(self) -> Readings:
        """`spare_snr_db` is NaN unless the device is to be pointed out."""
        stays_slow = (self._factor >= _SLOW_FROM_FACTOR) & (self._uplinks >= _UPLINKS)
        adr_would_act = self._uplinks - self._last_strong_uplink < _UPLINKS
        needless = stays_slow & adr_would_act & (self._mean_spare_db >= _MIN_MEAN_SPARE_DB)
        return {
            Reading.SPREADING_FACTOR: np.where(self._factor > 0, self._factor, np.nan),
            Reading.SPARE_SNR_DB: np.where(needless, self._mean_spare_db.round(1), np.nan),
        }

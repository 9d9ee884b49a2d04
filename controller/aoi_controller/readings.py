"""The figures that a cell gives for each sensor. Every view names a figure by its member, so a misspelling is an error.

docs/reference/status.md says what each one means.
"""

from enum import StrEnum, auto
from typing import Any

from numpy.typing import NDArray


class Reading(StrEnum):
    """In lower case, each is a key in /status."""

    STATE = auto()
    HEALTH = auto()
    ONLINE = auto()

    AGE_SLOTS = auto()
    RECENT_PEAK_AGE_SLOTS = auto()
    MAX_AGE_SLOTS = auto()
    STALE = auto()
    LAST_SEEN = auto()  # since 1970, in seconds
    STALE_SLOTS = auto()
    AGE_INTEGRAL_SLOTS2 = auto()

    LIMIT_SLOTS = auto()
    MEAN_AGE_SLOTS = auto()
    RECENT_MEAN_AGE_SLOTS = auto()
    OVER_LIMIT = auto()
    VIRTUAL_QUEUE = auto()

    GRANTS = auto()
    UPDATES = auto()
    LOSSES = auto()
    MARGIN_DB = auto()
    UNGRANTED_UPDATES = auto()
    LOSING_GRANTS = auto()
    REPORT_DELAY_S = auto()  # known only while its reports are late

    MEAN_POWER_W = auto()
    MEAN_DRAW_W = auto()
    ENERGY_J = auto()
    RADIATED_ENERGY_J = auto()
    MEAN_CURRENT_UA = auto()
    BATTERY_DAYS = auto()
    BATTERY_DAYS_LEFT = auto()

    # Only LoRaWAN devices have the rest.
    BATTERY_PERCENT = auto()
    BATTERY_V = auto()
    BATTERY_LOW = auto()  # 0 or 1
    INTERVAL_S = auto()
    ASKED_INTERVAL_S = auto()
    FIRST_INTERVAL_S = auto()
    SAMPLE_LOSS = auto()
    DOWNLINKS = auto()
    REJOINS = auto()
    RSSI_DBM = auto()
    SNR_DB = auto()
    SPREADING_FACTOR = auto()
    SPARE_SNR_DB = auto()


Readings = dict[Reading, NDArray[Any]]  # copies, with a value for each sensor; NaN is unknown

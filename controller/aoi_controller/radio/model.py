"""What a radio is and can do. The maths of using one is in `power`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from aoi_controller.arrays import Floats, Ints

NATS_PER_DB = math.log(10) / 10
# Stands in for "no limit". Being finite, it keeps inf and NaN out of the solvers.
UNLIMITED_W = 1e100


def dbm_to_w(dbm: float) -> float:
    return math.pow(10, (dbm - 30) / 10)


@dataclass(frozen=True, kw_only=True)
class Radio:
    """A sensor's radio. With the optional fields left out it is the paper's ideal one."""

    subchannels: int
    bandwidth_hz: float  # of one subchannel
    noise_dbm_per_hz: float
    packet_bytes: int
    airtime_s: float
    max_power_dbm: float | None = None  # over all subchannels together
    min_power_dbm: float | None = None  # on each subchannel in use
    power_step_db: float | None = None  # levels in dBm are multiples of this
    max_subchannels: int | None = None
    snr_gap_db: float = 0.0  # how far the modulation falls short of Shannon
    sample_energy_j: float = 0.0  # spent on each sample, whatever the transmit power

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is None:
                continue
            if not math.isfinite(value):
                raise ValueError(f"{name} must be finite, not {value}")
            if name in ("snr_gap_db", "sample_energy_j"):
                if value < 0:
                    raise ValueError(f"{name} must not be negative, not {value}")
            elif "_dbm" not in name and value <= 0:
                raise ValueError(f"{name} must be positive, not {value}")
        if self.lowest_level_w > self.highest_total_w:
            raise ValueError(
                f"no power level lies between min_power_dbm ({self.min_power_dbm:g}) "
                f"and max_power_dbm ({self.max_power_dbm})"
            )

    @property
    def load(self) -> float:
        """Bits per second and hertz that one packet needs, summed over its subchannels."""
        return 8 * self.packet_bytes / (self.bandwidth_hz * self.airtime_s)

    @property
    def noise_w(self) -> float:
        """Noise in one subchannel, raised by the SNR gap."""
        return self.bandwidth_hz * dbm_to_w(self.noise_dbm_per_hz + self.snr_gap_db)

    @property
    def lowest_level_w(self) -> float:
        if self.min_power_dbm is None:
            return 0.0
        if self.power_step_db is None:
            return dbm_to_w(self.min_power_dbm)
        return dbm_to_w(math.ceil(self.min_power_dbm / self.power_step_db - 1e-9) * self.power_step_db)

    @property
    def highest_total_w(self) -> float:
        # The slack lets a level that equals the maximum survive rounding.
        return UNLIMITED_W if self.max_power_dbm is None else dbm_to_w(self.max_power_dbm) * (1 + 1e-12)


class Radios:
    """Many radios, as one array for each property."""

    def __init__(self, table: Floats, has_levels: bool, has_width_limit: bool) -> None:
        self._table = table
        self.load_nats: Floats = table[0]
        self.log_noise: Floats = table[1]
        self.min_w: Floats = table[2]
        self.max_w: Floats = table[3]
        self.step_db: Floats = table[4]  # 0: continuous
        self.max_subchannels: Floats = table[5]
        self.overhead_w: Floats = table[6]  # a sample's fixed energy, spread over the airtime
        self.has_levels = has_levels  # a minimum or steps: water-filling alone is not enough
        self.has_width_limit = has_width_limit

    @classmethod
    def of(cls, radios: Sequence[Radio]) -> Self:
        rows = {
            radio: (
                radio.load * math.log(2),
                math.log(radio.noise_w),
                radio.lowest_level_w,
                radio.highest_total_w,
                radio.power_step_db or 0.0,
                min(radio.max_subchannels or radio.subchannels, radio.subchannels),
                radio.sample_energy_j / radio.airtime_s,
            )
            for radio in set(radios)
        }
        return cls(
            np.array([rows[radio] for radio in radios]).reshape(-1, 7).T.copy(),
            any(radio.lowest_level_w or radio.power_step_db for radio in rows),
            any(radio.max_subchannels for radio in rows),
        )

    def __getitem__(self, rows: Ints) -> "Radios":
        return Radios(self._table.take(rows, axis=1), self.has_levels, self.has_width_limit)

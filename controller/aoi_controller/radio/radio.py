"""What a radio is and can do. The maths of using one is in `power` and `level_table`."""

import math
from dataclasses import dataclass, field
from functools import cached_property

NATS_PER_DB = math.log(10) / 10
# Stands in for "no limit". Being finite, it keeps inf and NaN out of the solvers.
UNLIMITED_W = 1e100
_USUAL_SUPPLY_V = 3.0
# Levels for a radio that lists none: this many at the most, down to this far below its maximum.
_MAX_LEVELS = 64
_LEVELS_SPAN_DB = 60.0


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
    supply_v: float | None = None
    tx_current_ma: tuple[tuple[float, float], ...] | None = None  # (level in dBm, supply current); a dict will do
    sensitivity_dbm: float | None = None  # where half the packets arrive; replaces Shannon's rule
    exchange_energy_j: float | None = None  # for each packet: waking, and hearing the acknowledgement
    report_energy_j: float | None = None  # for each slot awake to report
    sleep_current_ua: float | None = None
    battery_mah: float | None = None
    # For each byte of a booking that an acknowledgement carries. The repr is what saved state knows a radio by.
    rx_byte_energy_j: float | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is None or name == "tx_current_ma":
                continue
            if not math.isfinite(value):
                raise ValueError(f"{name} must be finite, not {value}")
            if name.endswith(("_gap_db", "_energy_j", "_ua")):
                if value < 0:
                    raise ValueError(f"{name} must not be negative, not {value}")
            elif "_dbm" not in name and value <= 0:
                raise ValueError(f"{name} must be positive, not {value}")
        if self.has_level_table:
            if (self.max_subchannels or 1) > 1:
                raise ValueError("max_subchannels must be 1 for a radio with tx_current_ma or sensitivity_dbm")
            object.__setattr__(self, "max_subchannels", 1)
        if self.tx_current_ma is not None:
            table = tuple(sorted((float(dbm), float(ma)) for dbm, ma in dict(self.tx_current_ma).items()))
            if not all(math.isfinite(dbm) and 0 < ma < math.inf for dbm, ma in table):
                raise ValueError("tx_current_ma must map finite levels to positive currents")
            object.__setattr__(self, "tx_current_ma", table)
            object.__setattr__(self, "supply_v", self.supply_v or _USUAL_SUPPLY_V)
            if not self.levels_dbm:
                raise ValueError("tx_current_ma has no level that min_power_dbm, max_power_dbm and power_step_db allow")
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

    @property
    def has_level_table(self) -> bool:
        """Whether a packet's cost comes from a choice among levels on one subchannel, and not from water-filling."""
        return self.tx_current_ma is not None or self.sensitivity_dbm is not None

    @property
    def threshold_dbm(self) -> float:
        """The received power that a packet needs on one subchannel: the sensitivity, or else by Shannon's rule."""
        if self.sensitivity_dbm is not None:
            return self.sensitivity_dbm
        return 10 * math.log10(self.noise_w * math.expm1(min(self.load * math.log(2), 200))) + 30

    @cached_property
    def levels_dbm(self) -> tuple[float, ...]:
        """The levels to choose from on one subchannel, rising. None, for a radio with no table and no maximum."""
        low = -math.inf if self.min_power_dbm is None else self.min_power_dbm
        high = math.inf if self.max_power_dbm is None else self.max_power_dbm
        step = self.power_step_db
        if self.tx_current_ma is not None:
            listed = (dbm for dbm, _ in self.tx_current_ma if low <= dbm <= high)
            return tuple(dbm for dbm in listed if not step or abs(math.remainder(dbm, step)) < 1e-9)
        if high == math.inf:
            return ()
        top = math.floor(high / step + 1e-9) * step if step else high
        span_db = min(top - low, _LEVELS_SPAN_DB)
        stride_db = step * max(math.ceil(span_db / step / _MAX_LEVELS), 1) if step else 1.0
        return tuple(round(top - down * stride_db, 9) for down in range(int(span_db / stride_db + 1e-9), -1, -1))

    def packet_energy_j(self, power_dbm: float) -> float:
        """One packet and its exchange, without the sample. A level that is not listed draws as the next one up."""
        draw_w = dbm_to_w(power_dbm)
        if self.tx_current_ma and self.supply_v:
            at_least = (ma for dbm, ma in self.tx_current_ma if dbm >= power_dbm - 1e-9)
            draw_w = self.supply_v * next(at_least, self.tx_current_ma[-1][1]) / 1e3
        return draw_w * self.airtime_s + (self.exchange_energy_j or 0.0)

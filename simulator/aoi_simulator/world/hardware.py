"""What a radio can send, what that draws from its battery, and what its receiver makes of it."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from aoi_controller.arrays import Floats
from aoi_controller.radio import Radio
from aoi_simulator.world.frame_sizes import FRAMING_BYTES, PROBE_BYTES

# The share of IEEE 802.15.4 packets that deployed motes received, by RSSI, from the 6TiSCH simulator's
# connectivity model. The first point is assumed.
_CURVE_DBM, _CURVE = np.array(
    [
        (-98, 0.0),
        (-96, 0.149),
        (-95, 0.234),
        (-94, 0.407),
        (-93, 0.636),
        (-92, 0.687),
        (-91, 0.748),
        (-90, 0.86),
        (-88, 0.932),
        (-86, 0.956),
        (-84, 0.974),
        (-80, 0.99),
        (-79, 1.0),
    ]
).T.copy()
_CURVE_HALF_DBM = -93.6


def delivery_chance(radio: Radio, rssi_dbm: ArrayLike) -> Floats:
    """For a packet on one subchannel: the curve moved to the radio's sensitivity, or else Shannon's limit."""
    margin_db: Floats = np.asarray(rssi_dbm) - needed_dbm(radio)
    if radio.sensitivity_dbm is None:
        return np.where(margin_db >= -1e-9, 1.0, 0.0)
    chance: Floats = np.interp(margin_db + _CURVE_HALF_DBM, _CURVE_DBM, _CURVE)
    return np.fmax(chance, 0)  # NaN, no link, gives 0


def carries(radio: Radio, rssi_dbm: Sequence[float], draw: float) -> bool:
    """Whether a packet arrives over the subchannels that it was sent on. `draw` is uniform from 0 to 1."""
    if radio.sensitivity_dbm is not None:
        return bool(draw < delivery_chance(radio, rssi_dbm[0]))
    snr_db = np.array(rssi_dbm) - _noise_dbm(radio)
    bits = radio.bandwidth_hz * radio.airtime_s * np.nansum(np.log1p(10 ** (snr_db / 10))) / math.log(2)
    return bool(bits >= 8 * radio.packet_bytes * (1 - 1e-9))


def needed_dbm(radio: Radio, width: int = 1) -> float:
    """The received power that a packet needs, in all, when it is spread evenly over `width` subchannels."""
    if radio.sensitivity_dbm is not None:
        return radio.sensitivity_dbm
    nats = 8 * radio.packet_bytes * math.log(2) / (radio.bandwidth_hz * radio.airtime_s * width)
    return _noise_dbm(radio) + 10 * math.log10(width * math.expm1(min(nats, 700)))


def full_power_dbm(radio: Radio) -> float:
    """inf, for a radio with no maximum."""
    return radio.levels_dbm[-1] if radio.levels_dbm else math.inf


def edge_gain_db(radio: Radio) -> float:
    """The gain below which even full power will not do."""
    return needed_dbm(radio, _width(radio)) - full_power_dbm(radio)


def can_send(radio: Radio, subchannels: Sequence[int], power_dbm: Sequence[float]) -> bool:
    step = radio.power_step_db
    return (
        0 < len(power_dbm) == len(subchannels) <= _width(radio)
        and all(0 <= subchannel < radio.subchannels for subchannel in subchannels)
        and max(power_dbm) < 2000
        and (radio.tx_current_ma is None or _current_ma(radio, power_dbm[0]) is not None)
        and (radio.min_power_dbm is None or min(power_dbm) >= radio.min_power_dbm - 1e-9)
        and (step is None or all(abs(level / step - round(level / step)) < 1e-3 for level in power_dbm))
        and (
            radio.max_power_dbm is None
            or sum(10 ** (level / 10) for level in power_dbm) <= 10 ** (radio.max_power_dbm / 10) * (1 + 1e-9)
        )
    )


def radiated_w(power_dbm: Sequence[float]) -> float:
    return sum(10 ** (level / 10) / 1000 for level in power_dbm)


def transmit_energy_j(radio: Radio, power_dbm: Sequence[float]) -> float:
    """What the transmitter draws for one packet that it can send. With no table of currents, what it radiates."""
    if radio.supply_v and (current_ma := _current_ma(radio, power_dbm[0])):
        return radio.supply_v * current_ma / 1000 * radio.airtime_s
    return radiated_w(power_dbm) * radio.airtime_s


def probe_energy_j(radio: Radio) -> float:
    """What the transmitter draws for one probe, which goes at full power."""
    share = min((FRAMING_BYTES + PROBE_BYTES) / (FRAMING_BYTES + radio.packet_bytes), 1)
    return share * transmit_energy_j(radio, [full_power_dbm(radio)])


def ladder(radio: Radio) -> tuple[Floats, Floats]:
    """Its levels in dBm, rising, and what the transmitter draws for a packet at each."""
    return np.array(radio.levels_dbm), np.array([transmit_energy_j(radio, [dbm]) for dbm in radio.levels_dbm])


def _current_ma(radio: Radio, power_dbm: float) -> float | None:
    return next((ma for dbm, ma in radio.tx_current_ma or () if abs(dbm - power_dbm) < 1e-3), None)


def _width(radio: Radio) -> int:
    return min(radio.max_subchannels or radio.subchannels, radio.subchannels)


def _noise_dbm(radio: Radio) -> float:
    return radio.noise_dbm_per_hz + 10 * math.log10(radio.bandwidth_hz) + radio.snr_gap_db

"""Whether a packet, its acknowledgement and the clocks' drift fit in one window of the sink's sweep.

A sensor learns its clock's rate, so a steady error needs no room. What needs room is a change of rate during a sleep,
which comes from temperature. We take that as a sine wave with a period of a day.
"""

import bisect
import math

from aoi_adapters.bridge import frames
from aoi_adapters.errors import quoted
from aoi_adapters.units import span
from aoi_controller.plan import Plan, Sensor

# The daily swing of a clock's rate, peak to peak. A 32 kHz crystal is slow by 0.034 ppm times the square of its
# distance from 25 °C.
_MILD_SWING_PPM = 20  # from about -5 to 8 °C
_HARSH_SWING_PPM = 70  # from -28 to -2 °C
RATE_BASELINE_SLOTS = 1024  # the longest span over which aoi_sensor.c measures the rate
_DAY_S = 86400
_FRAMING_BYTES = 17  # 802.15.4's preamble, header and checksum
_SLOTS_TO_SUGGEST_S = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 120, 240)


def window_warning(plan: Plan) -> str | None:
    """Returns None if all fit, or if the cell has no sink because it has no booked sensors or another clock."""
    slot_s, window_s = plan.timing.duration_s, plan.timing.duration_s / plan.subchannels

    def needs_s(sensor: Sensor, in_slots_of_s: float = slot_s) -> float:
        return _exchange_s(sensor) + _drift_s(sensor.limit_slots * slot_s, in_slots_of_s, _MILD_SWING_PPM)

    too_long = [sensor for sensor in _swept_sensors(plan) if needs_s(sensor) > window_s]
    if not too_long:
        return None
    worst = max(too_long, key=needs_s)
    others = f", and {len(too_long) - 1} more do not fit either" if len(too_long) > 1 else ""
    remedy = "Use fewer subchannels, or tighter limits"
    for longer_s in _SLOTS_TO_SUGGEST_S:
        if all(needs_s(sensor, longer_s) <= longer_s / plan.subchannels for sensor in too_long):
            remedy = f"Use fewer subchannels, or a slot.duration_s of {longer_s:g} with the same limits in seconds"
            break
    return (
        f"a sink that sweeps {plan.subchannels} subchannels has windows of {window_s * 1e3:.1f} ms, but "
        f"{quoted(worst.id)} needs {_exchange_s(worst) * 1e3:.1f} ms for its packet and acknowledgement and "
        f"{(needs_s(worst) - _exchange_s(worst)) * 1e3:.1f} ms for a clock that temperature moves by "
        f"{_MILD_SWING_PPM} ppm in a day{others}. A sensor that misses its window must search for the sink, which "
        f"takes several times the charge. {remedy}"
    )


def longest_limits(plan: Plan) -> str | None:
    """A sentence on what limits the windows allow, or None if there is no sink, or no room for any drift."""
    if not (sensors := _swept_sensors(plan)):
        return None
    slot_s = plan.timing.duration_s
    room_s = slot_s / plan.subchannels - max(map(_exchange_s, sensors))
    if room_s <= 0:
        return None

    def longest(swing_ppm: float) -> str:
        limits_s = range(1, 365 * _DAY_S)
        return span(bisect.bisect(limits_s, room_s, key=lambda limit_s: _drift_s(limit_s, slot_s, swing_ppm)))

    return (
        f"Sensors' clocks drift with temperature. They allow limits of up to {longest(_MILD_SWING_PPM)} if it swings "
        f"from -5 to 8 C each day ({_MILD_SWING_PPM} ppm), and {longest(_HARSH_SWING_PPM)} from -28 to -2 C "
        f"({_HARSH_SWING_PPM} ppm)."
    )


def _swept_sensors(plan: Plan) -> list[Sensor]:
    return plan.booked if plan.timing.clock == "gateway" else []


def _exchange_s(sensor: Sensor) -> float:
    """A packet and the longest answer, at the packet's time for each byte."""
    radio = sensor.radio
    answer_share = (frames.MAX_ANSWER_BYTES + _FRAMING_BYTES) / (radio.packet_bytes + _FRAMING_BYTES)
    return radio.airtime_s * (1 + answer_share)


def _drift_s(limit_s: float, slot_s: float, swing_ppm: float) -> float:
    """The room for waking too early or too late, after a sleep of twice the limit."""
    sleep_s = 2 * limit_s
    steepest_ppm_per_s = math.pi * swing_ppm / _DAY_S
    rate_error_ppm = min(steepest_ppm_per_s * (sleep_s + RATE_BASELINE_SLOTS * slot_s), swing_ppm)
    return 2 * sleep_s * rate_error_ppm * 1e-6

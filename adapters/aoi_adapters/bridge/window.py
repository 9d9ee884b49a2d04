"""Whether a packet, its acknowledgement and the clocks' drift fit in one window of the sink's sweep."""

import math

from aoi_adapters.bridge import frames
from aoi_adapters.bridge.sweep import booked_sensors
from aoi_adapters.errors import quoted
from aoi_controller.plan import Plan, Sensor

_CLOCK_PPM = 40  # what 802.15.4 allows a crystal; the sensor's and the sink's may be off in opposite ways
_ANSWER_BYTES = frames.MAX_ANSWER_BYTES + 17  # with the turnaround, the preamble and the link layer's


def window_warning(plan: Plan) -> str | None:
    """Returns None if all fit, or if the cell has no sink because it has no booked sensors or another clock."""
    if plan.timing.clock != "gateway":
        return None
    window_s = plan.timing.duration_s / plan.subchannels

    def needs_s(sensor: Sensor) -> tuple[float, float]:
        """For the packet with its answer, and for the drift either way over a sleep of twice the limit."""
        radio, sleep_s = sensor.radio, 2 * sensor.limit_slots * plan.timing.duration_s
        answer_s = radio.airtime_s * min(_ANSWER_BYTES / (radio.packet_bytes + 17), 1)
        return radio.airtime_s + answer_s, 2 * sleep_s * 2 * _CLOCK_PPM * 1e-6

    too_long = [sensor for sensor in booked_sensors(plan) if sum(needs_s(sensor)) > window_s]
    if not too_long:
        return None
    worst = max(too_long, key=lambda sensor: sum(needs_s(sensor)))
    exchange_s, drift_s = needs_s(worst)
    others = f", and {len(too_long) - 1} more do not fit either" if len(too_long) > 1 else ""
    return (
        f"a sink that sweeps {plan.subchannels} subchannels has windows of {window_s * 1e3:.1f} ms, but "
        f"{quoted(worst.id)} needs {exchange_s * 1e3:.1f} ms for its packet and acknowledgement and "
        f"{drift_s * 1e3:.1f} ms for clock drift at {_CLOCK_PPM} ppm{others}. Use fewer subchannels, or a "
        f"slot.duration_s of {math.ceil((exchange_s + drift_s) * plan.subchannels * 100) / 100:g} with the same "
        "limits in seconds"
    )

"""The sink's sweep: whether a cell fits in it, and how to resume it where a reset broke it off."""

import math
from collections import deque

from aoi_adapters.bridge import frames, line
from aoi_adapters.config import Config
from aoi_adapters.errors import quoted
from aoi_controller.plan import Plan, Sensor

_CLOCK_PPM = 40  # what 802.15.4 allows a crystal; the sensor's and the sink's may be off in opposite ways
_ANSWER_BYTES = frames.MAX_ANSWER_BYTES + 17  # with the turnaround, the preamble and the link layer's
_REMEMBERED_SLOTS = 16


def booked_sensors(plan: Plan) -> list[Sensor]:
    return [sensor for sensor in plan.sensors if sensor.wakes == "to_send"]


def unfit_for_sink(config: Config) -> str | None:
    """Why no sink can serve this cell, if none can."""
    plan = config.plan
    if not booked_sensors(plan):
        return "sensors: a sink serves those with `wakes: to_send`, and there are none"
    if plan.timing.clock != "gateway":
        return "slot.clock: must be `gateway`, because the sink counts the slots"
    if plan.subchannels > frames.MAX_SUBCHANNELS:
        return f"radio.subchannels: a sink sweeps at most {frames.MAX_SUBCHANNELS}"
    if not plan.subchannels * 1e-3 <= plan.timing.duration_s <= frames.MAX_VARINT // 10**6:
        return f"slot.duration_s: must be from 1 ms for each subchannel to {frames.MAX_VARINT // 10**6} s"
    owners: dict[int, str] = {}
    for sensor in booked_sensors(plan):
        if (owner := owners.setdefault(frames.address_of(config.cell, sensor.id), sensor.id)) != sensor.id:
            return f"sensors: {quoted(owner)} and {quoted(sensor.id)} have the same address on the air; rename one"
    return None


def window_warning(plan: Plan) -> str | None:
    """None also for a cell that plainly has no sink: one with no booked sensors, or on another clock."""
    if plan.timing.clock != "gateway":
        return None
    window_s = plan.timing.duration_s / plan.subchannels

    def needs_s(sensor: Sensor) -> tuple[float, float]:
        """For the packet with its answer, and for the drift either way over a sleep of twice the limit."""
        radio, sleep_s = sensor.radio, 2 * sensor.limit_slots * plan.timing.duration_s
        answer_s = radio.airtime_s * min(_ANSWER_BYTES / (radio.packet_bytes + 17), 1)
        return radio.airtime_s + answer_s, 2 * sleep_s * 2 * _CLOCK_PPM * 1e-6

    cramped = [sensor for sensor in booked_sensors(plan) if sum(needs_s(sensor)) > window_s]
    if not cramped:
        return None
    worst = max(cramped, key=lambda sensor: sum(needs_s(sensor)))
    exchange_s, drift_s = needs_s(worst)
    others = f", and {len(cramped) - 1} more do not fit either" if len(cramped) > 1 else ""
    return (
        f"a sink that sweeps {plan.subchannels} subchannels has windows of {window_s * 1e3:.1f} ms, but "
        f"{quoted(worst.id)} needs {exchange_s * 1e3:.1f} ms for its packet and acknowledgement and "
        f"{drift_s * 1e3:.1f} ms for clock drift at {_CLOCK_PPM} ppm{others}. Use fewer subchannels, or a "
        f"slot.duration_s of {math.ceil((exchange_s + drift_s) * plan.subchannels * 100) / 100:g} with the same "
        "limits in seconds"
    )


class Sweep:
    """Follows the sink's slots by our own clock. Sleepers keep the old time, so a reset must not move it."""

    def __init__(self, plan: Plan) -> None:
        self._slot_us, self._subchannels = round(plan.timing.duration_s * 1e6), plan.subchannels
        self._slot = 0
        self._zeros_us: deque[int] = deque(maxlen=_REMEMBERED_SLOTS)  # when slot 0 began, by each recent status

    def is_kept(self, status: line.Status) -> bool:
        return (status.slot_us, status.subchannels) == (self._slot_us, self._subchannels)

    def follow(self, status: line.Status, now: float) -> None:
        if status.slot < self._slot:
            self._zeros_us.clear()
        self._slot = status.slot
        self._zeros_us.append(round(now * 1e6) - status.into_slot_us - status.slot * self._slot_us)

    def start(self, status: line.Status, now: float) -> bytes:
        slot, into_slot_us = status.slot + bool(status.slot_us), 0
        if self._zeros_us:
            # The line and the scheduler can only make a status late, so the earliest is the truest.
            slot, into_slot_us = divmod(round(now * 1e6) - min(self._zeros_us), self._slot_us)
        return line.start(slot, into_slot_us, self._slot_us, self._subchannels)

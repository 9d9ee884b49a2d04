"""The sink's sweep: whether a cell fits in it, and how to resume it on time after the sink resets."""

from collections import deque

from aoi_adapters.bridge import frames, line
from aoi_adapters.config import Config
from aoi_adapters.errors import quoted
from aoi_controller.plan import Plan

_REMEMBERED_SLOTS = 16  # more filter out more delay on the line, but let in more clock drift


def unfit_for_sink(config: Config) -> str | None:
    """Why no sink can serve this cell, if none can."""
    plan = config.plan
    if not plan.booked:
        return "sensors: a sink serves those with `wakes: to_send`, and there are none"
    if plan.timing.clock != "gateway":
        return "slot.clock: must be `gateway`, because the sink counts the slots"
    if plan.subchannels > frames.MAX_SUBCHANNELS:
        return f"radio.subchannels: a sink sweeps at most {frames.MAX_SUBCHANNELS}"
    if not plan.subchannels * 1e-3 <= plan.timing.duration_s <= frames.MAX_VARINT // 10**6:
        return f"slot.duration_s: must be from 1 ms for each subchannel to {frames.MAX_VARINT // 10**6} s"
    owners: dict[int, str] = {}
    for sensor in plan.booked:
        if (owner := owners.setdefault(frames.address_of(config.cell, sensor.id), sensor.id)) != sensor.id:
            return f"sensors: {quoted(owner)} and {quoted(sensor.id)} have the same address on the air; rename one"
    return None


def sink_limit_dbm(plan: Plan, shared_max_power_dbm: float | None) -> int:
    """A sink needs no more power than its strongest sensor, and may use no more than `radio.max_power_dbm`."""
    strongest_dbm = max(line.limit_dbm(sensor.radio.max_power_dbm) for sensor in plan.booked)
    return min(strongest_dbm, line.limit_dbm(shared_max_power_dbm))


class Sweep:
    """Follows the sink's slots by our own clock. Sleepers keep the old time, so a reset must not move it."""

    def __init__(self, plan: Plan) -> None:
        self._slot_us, self._subchannels = round(plan.timing.duration_s * 1e6), plan.subchannels
        self._slot = 0
        self._origins_us: deque[int] = deque(maxlen=_REMEMBERED_SLOTS)  # when slot 0 began, by each recent status

    def matches(self, status: line.Status) -> bool:
        return (status.slot_us, status.subchannels) == (self._slot_us, self._subchannels)

    def follow(self, status: line.Status, now: float) -> None:
        if status.slot < self._slot:
            self._origins_us.clear()
        self._slot = status.slot
        self._origins_us.append(round(now * 1e6) - status.into_slot_us - status.slot * self._slot_us)

    def start(self, status: line.Status, now: float, max_dbm: int) -> bytes:
        """The message that starts a sink which has reset, or which runs another sweep."""
        if self._origins_us:
            # The line and the scheduler can only make a status late, so the earliest is the most accurate.
            slot, into_slot_us = divmod(round(now * 1e6) - min(self._origins_us), self._slot_us)
        elif status.slot_us:
            slot, into_slot_us = status.slot + 1, 0
        else:
            slot, into_slot_us = status.slot, 0
        return line.start(slot, into_slot_us, self._slot_us, self._subchannels, max_dbm)

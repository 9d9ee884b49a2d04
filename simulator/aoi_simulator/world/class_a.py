"""A LoRaWAN class A device: it sends on its own timer, and listens only just after each uplink."""

import heapq
import itertools
import random
import zlib
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from aoi_adapters.lorawan.models import Model
from aoi_adapters.survey.history import History
from aoi_controller.plan import Sensor
from aoi_simulator.world.faults import Faults

_DAY_S = 86400.0
_FACTORY_INTERVAL_S = 600.0
_SLOW_BY = 0.01  # at the most: the time on the air and in the receive windows adds to each interval
_WAKES_IN_S = 0.001  # so that rounding cannot put its first frame back into its sleep
_REPLY_AFTER_S = 5.0
_RESEND_EVERY_S = 30.0


@dataclass(frozen=True)
class Habits:
    """The frames that a device sends besides those of its timer."""

    empty_frames_per_day: float = 0.0  # at random, on port 0
    alarms_per_day: float = 0.0  # at random, with a fresh sample
    replies: bool = False  # to each command, on the data port
    resent_per_day: int = 0  # old readings, in one burst at a random time


class Frame(IntEnum):
    """Why a frame is sent."""

    TIMER = 0
    ALARM = 1
    EMPTY = 2
    OLD_DATA = 3  # a reply or an old reading, which looks like a sample from outside
    RESENDING = 4  # the first old reading of a burst


class ClassADevice:
    """A simulated device, with a record of what it sent and received."""

    def __init__(
        self,
        sensor: Sensor,
        slot_s: float,
        model: Model | None,
        history: History | None,
        faults: Faults,
        habits: Habits,
        seed: int,
    ) -> None:
        self.id, self.name, self.limit_s = sensor.id, sensor.name, sensor.limit_slots * slot_s
        self.sensor, self.slot_s = sensor, slot_s
        self._model = None if sensor.id in faults.deaf else model
        self._history, self._faults, self._habits = history, faults, habits
        self._outages_s = [(first * slot_s, end * slot_s) for first, end in faults.outages(sensor.id)]
        self._random = random.Random(seed << 32 | zlib.crc32(sensor.id.encode()))
        # A device whose history shows no steady interval has no timer, and sends when the real one did.
        self._factory_interval_s = history.interval_s if history else min(_FACTORY_INTERVAL_S, self.limit_s)
        self._real_gaps_s = itertools.cycle(np.diff(history.heard_at_s) if history else ())
        self.interval_s = self._factory_interval_s
        self.counter, self.session, self.frame = -1, 1, Frame.TIMER
        self.sent_at_s, self.timer_at_s = 0.0, self._random.random() * (self.interval_s or 0)
        self.frames_sent = 0
        self.heard_at_s: list[float] = []  # its fresh samples that arrived
        self.downlinks_at_s: list[float] = []  # when the server sent them, whether or not they arrived
        self._others: list[tuple[float, Frame]] = []  # a heap of the frames to come, but for the timer's
        for frame in (Frame.ALARM, Frame.EMPTY, Frame.RESENDING):
            self._plan_next(frame)

    @property
    def next_at_s(self) -> float:
        return min(self.timer_at_s, self._others[0][0]) if self._others else self.timer_at_s

    def send(self) -> bool:
        """The frame that is due. Returns whether a gateway heard it."""
        if self.counter >= 0 and self._random.random() < self._faults.reboot:
            self.counter, self.session, self.interval_s = -1, self.session + 1, self._factory_interval_s
        self.counter, self.frames_sent, self.sent_at_s = self.counter + 1, self.frames_sent + 1, self.next_at_s
        self.frame = Frame.TIMER if self.sent_at_s == self.timer_at_s else heapq.heappop(self._others)[1]
        self._plan_next(self.frame)
        heard = self._is_heard()
        if heard and self.frame in (Frame.TIMER, Frame.ALARM):
            self.heard_at_s.append(self.sent_at_s)
        return heard

    def receive(self, port: int, data: bytes) -> None:
        """A downlink in the window after its last uplink."""
        self.downlinks_at_s.append(self.sent_at_s)
        if self._random.random() < self._faults.downlink_loss or not self._model or port != self._model.port:
            return
        self.interval_s = self._model.interval_of(data) or self.interval_s
        self._plan_next(Frame.TIMER)
        if self._habits.replies:
            heapq.heappush(self._others, (self.sent_at_s + _REPLY_AFTER_S, Frame.OLD_DATA))

    def _is_heard(self) -> bool:
        if self._random.random() < self._faults.update_loss:
            return False
        if any(first_s <= self.sent_at_s < end_s for first_s, end_s in self._outages_s):
            return False
        return not (self._history and self._history.interval_s) or bool(self._history.hears(np.array(self.sent_at_s)))

    def _plan_next(self, frame: Frame) -> None:
        """When the next frame of this kind is due."""
        now_s, habits = self.sent_at_s, self._habits
        per_day = {Frame.ALARM: habits.alarms_per_day, Frame.EMPTY: habits.empty_frames_per_day}.get(frame)
        if frame is Frame.TIMER and self.interval_s:
            self.timer_at_s = now_s + self.interval_s * (1 + _SLOW_BY * self._random.random())
            if self._history and (asleep_s := float(self._history.asleep_for_s(np.array(self.timer_at_s)))):
                self.timer_at_s += asleep_s + _WAKES_IN_S
        elif frame is Frame.TIMER:
            self.timer_at_s = now_s + float(next(self._real_gaps_s))
        elif per_day:
            heapq.heappush(self._others, (now_s + self._random.expovariate(per_day / _DAY_S), frame))
        elif frame is Frame.RESENDING and habits.resent_per_day:
            first_s = now_s + (0.5 + self._random.random()) * _DAY_S
            for index in range(habits.resent_per_day):
                heapq.heappush(self._others, (first_s + index * _RESEND_EVERY_S, Frame.OLD_DATA if index else frame))

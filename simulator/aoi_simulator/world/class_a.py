"""A LoRaWAN class A device: it sends on its own timer, and listens only just after each uplink."""

import random
import zlib

import numpy as np

from aoi_adapters.lorawan.history import History
from aoi_adapters.lorawan.models import Model
from aoi_controller.plan import Sensor
from aoi_simulator.world.faults import Faults

_FACTORY_INTERVAL_S = 600.0
_SLOW_BY = 0.01  # at the most: the time on the air and in the receive windows adds to each interval


class ClassADevice:
    """A simulated device, with a record of what it sent and received."""

    def __init__(
        self, sensor: Sensor, slot_s: float, model: Model | None, history: History | None, faults: Faults, seed: int
    ) -> None:
        self.id, self.limit_s = sensor.id, sensor.limit_slots * slot_s
        self._model = None if sensor.id in faults.deaf else model
        self._history, self._faults = history, faults
        self._outages_s = [(first * slot_s, end * slot_s) for first, end in faults.outages(sensor.id)]
        self._random = random.Random(seed << 32 | zlib.crc32(sensor.id.encode()))
        self._factory_interval_s = history.interval_s if history else min(_FACTORY_INTERVAL_S, self.limit_s)
        self.interval_s = self._factory_interval_s
        self.counter, self.session = -1, 1
        self.sent_at_s, self.next_at_s = 0.0, self._random.random() * self.interval_s
        self.frames_sent = 0
        self.heard_at_s: list[float] = []
        self.downlinks_at_s: list[float] = []  # when the server sent them, whether or not they arrived

    def send(self) -> bool:
        """The frame that is due. Returns whether a gateway heard it."""
        if self.counter >= 0 and self._random.random() < self._faults.reboot:
            self.counter, self.session, self.interval_s = -1, self.session + 1, self._factory_interval_s
        self.counter, self.frames_sent, self.sent_at_s = self.counter + 1, self.frames_sent + 1, self.next_at_s
        self._set_timer()
        heard = (
            self._random.random() >= self._faults.update_loss
            and not any(first_s <= self.sent_at_s < end_s for first_s, end_s in self._outages_s)
            and (self._history is None or bool(self._history.hears(np.array(self.sent_at_s))))
        )
        if heard:
            self.heard_at_s.append(self.sent_at_s)
        return heard

    def receive(self, port: int, data: bytes) -> None:
        """A downlink in the window after its last uplink."""
        self.downlinks_at_s.append(self.sent_at_s)
        if self._random.random() < self._faults.downlink_loss or not self._model or port != self._model.port:
            return
        self.interval_s = self._model.interval_of(data) or self.interval_s
        self._set_timer()

    def _set_timer(self) -> None:
        self.next_at_s = self.sent_at_s + self.interval_s * (1 + _SLOW_BY * self._random.random())

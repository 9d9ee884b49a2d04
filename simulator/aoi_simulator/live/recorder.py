"""Listens to a live cell's reports and packets, and saves them as a trace. It publishes nothing."""

import contextlib
import time
from collections.abc import Callable

import msgspec
import numpy as np

from aoi_adapters.monitoring.rejections import Rejections
from aoi_adapters.mqtt.access import Access
from aoi_adapters.mqtt.broker_connection import BrokerConnection
from aoi_adapters.mqtt.names import unique_client_id
from aoi_adapters.protocol.inbox import Inbox
from aoi_adapters.protocol.messages import BeaconMessage
from aoi_adapters.protocol.topics import Topics
from aoi_controller.arrays import Floats, Ints
from aoi_controller.events import Batch, Report, Update
from aoi_controller.plan import Plan
from aoi_simulator.traces.trace import MAX_GAINS

# Slot numbers further ahead or behind than these mean a restart, and the recording carries straight on.
_MAX_GAP_SLOTS = 1000
_MAX_LATE_SLOTS = 16


class Recorder:
    """Collects the gains heard in each slot, and hands each finished slot to `save`."""

    def __init__(
        self, plan: Plan, cell: str, access: Access, save: Callable[[int, Floats], None], slots: int | None
    ) -> None:
        self.recorded = 0
        self.heard_any = False
        self._slots = min(slots or MAX_GAINS, MAX_GAINS // (len(plan.sensors) * plan.subchannels))
        self._save = save
        self._complete: list[Floats] = []
        self._slot: int | None = None
        self._gain_db = np.full((len(plan.sensors), plan.subchannels), np.nan)
        self._has_reported = np.zeros(len(plan.sensors), dtype=bool)  # in this slot
        self._beacon_slot: int | None = None
        self._topics = topics = Topics(cell)
        booked = [sensor.id for sensor in plan.booked]
        self._inbox = Inbox(topics, plan.ids, plan.subchannels, Rejections().add, booked)
        subscriptions = [topics.batch, topics.report("+")]
        if booked:  # they are silent in most slots, and then only the schedules say that time passes
            subscriptions += [topics.update("+"), topics.schedule]
        name = unique_client_id("aoirec", cell)
        self.connection = BrokerConnection(
            access, name, subscriptions, self._on_message, optional_subscriptions=[topics.slot]
        )

    @property
    def finished(self) -> bool:
        return self.recorded >= self._slots

    def turn(self) -> None:
        until = time.monotonic() + 0.1
        self.connection.turn(lambda: until)
        self._inbox.refill()
        self._flush()

    def finish(self) -> None:
        """Keep the slot in progress too."""
        if self._slot is not None:
            self._complete.append(self._gain_db)
        self._flush()

    def _flush(self) -> None:
        for gain_db in self._complete[: self._slots - self.recorded]:
            self._save(self.recorded, gain_db)
            self.recorded += 1
        self._complete.clear()

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic in (self._topics.slot, self._topics.schedule):
            with contextlib.suppress(ValueError, RecursionError):
                slot = msgspec.json.decode(payload, type=BeaconMessage).slot
                if topic == self._topics.schedule:
                    self._move_to(slot)
                elif not retained:
                    self._beacon_slot = slot
            return
        event = self._inbox.read(topic, payload, retained)
        if isinstance(event, Report):
            self._take_reports(event.slot, np.array([event.sensor]), np.array([event.gain_db], dtype=float))
        elif isinstance(event, Batch):
            self._take_reports(event.slot, event.sensors, event.gain_db)
        elif event:
            self._take_packet(event)

    def _take_reports(self, slot: int, sensors: Ints, gain_db: Floats) -> None:
        """As the daemon does, it takes a sensor's first report for a slot, and none for a slot that has not begun."""
        if self._beacon_slot is not None and not 0 <= self._beacon_slot - slot <= _MAX_LATE_SLOTS:
            return
        self.heard_any |= len(sensors) > 0
        if self._move_to(slot):
            is_first = ~self._has_reported[sensors]
            self._gain_db[sensors[is_first]] = gain_db[is_first]
            self._has_reported[sensors] = True

    def _take_packet(self, update: Update) -> None:
        seen = update.reception
        if seen is None or seen.subchannel is None or seen.rssi_dbm is None or seen.tx_dbm is None:
            return
        self.heard_any = True
        # An older slot is that of the sample, which a retry may have carried later.
        self._move_to(max(update.slot, self._slot or 0))
        self._gain_db[update.sensor, seen.subchannel] = seen.rssi_dbm - seen.tx_dbm

    def _move_to(self, slot: int) -> bool:
        """Returns False for a slot that has just been closed."""
        gap = 0 if self._slot is None else slot - self._slot
        if -_MAX_LATE_SLOTS <= gap < 0:
            return False
        if gap:
            empty = np.full_like(self._gain_db, np.nan)
            self._complete += [self._gain_db, *[empty] * (gap - 1 if gap <= _MAX_GAP_SLOTS else 0)]
            self._gain_db = empty.copy()
            self._has_reported[:] = False
            self._inbox.refill()
        self._slot = slot
        return True

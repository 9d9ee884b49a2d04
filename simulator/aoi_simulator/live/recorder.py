"""Listens to a live cell's reports and packets, and saves them as a trace. It publishes nothing."""

import contextlib
import time
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

import msgspec
import numpy as np

from aoi_adapters.errors import InputError, UserError
from aoi_adapters.monitoring.rejections import Rejections
from aoi_adapters.mqtt.access import Access
from aoi_adapters.mqtt.broker_connection import BrokerConnection
from aoi_adapters.mqtt.names import unique_client_id
from aoi_adapters.protocol.inbox import Inbox
from aoi_adapters.protocol.messages import BeaconMessage
from aoi_adapters.protocol.topics import Topics
from aoi_controller.arrays import Floats
from aoi_controller.events import Batch, Report, Update
from aoi_controller.plan import Plan
from aoi_simulator.traces import long_csv, npz
from aoi_simulator.traces.trace import MAX_GAINS, Trace

# Slot numbers further apart than this mean a restart, and the recording carries straight on.
_LONGEST_GAP_SLOTS, _LATEST_REPORT_SLOTS = 1000, 16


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
        self._topics = topics = Topics(cell)
        booked = booked_ids(plan)
        self._inbox = Inbox(topics, plan.ids, plan.subchannels, Rejections().add, booked)
        subscriptions = [topics.batch, topics.report("+")]
        if booked:  # they are silent in most slots, and then only the schedules say that time passes
            subscriptions += [topics.update("+"), topics.schedule]
        self.connection = BrokerConnection(access, unique_client_id("aoirec", cell), subscriptions, self._on_message)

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
        if topic == self._topics.schedule:
            with contextlib.suppress(ValueError, RecursionError):
                self._move_to(msgspec.json.decode(payload, type=BeaconMessage).slot)
            return
        event = self._inbox.read(topic, payload, retained)
        if isinstance(event, Report | Batch):
            self.heard_any |= isinstance(event, Report) or len(event.sensors) > 0
            if self._move_to(event.slot):
                self._gain_db[event.sensor if isinstance(event, Report) else event.sensors] = event.gain_db
        elif event:
            self._take_packet(event)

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
        if -_LATEST_REPORT_SLOTS <= gap < 0:
            return False
        if gap:
            empty = np.full_like(self._gain_db, np.nan)
            self._complete += [self._gain_db, *[empty] * (gap - 1 if gap <= _LONGEST_GAP_SLOTS else 0)]
            self._gain_db = empty.copy()
            self._inbox.refill()
        self._slot = slot
        return True


def booked_ids(plan: Plan) -> set[str]:
    return {sensor.id for sensor in plan.sensors if sensor.wakes == "to_send"}


@contextlib.contextmanager
def trace_file(path: Path, ids: list[str], booked: Collection[str] = ()) -> Iterator[Callable[[int, Floats], None]]:
    """Yields a function that saves one slot. An existing file is never overwritten."""
    if path.suffix.lower() not in (".csv", ".npz"):
        raise InputError(f"{path}: the name must end in .csv or .npz")
    try:
        path.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    from_packets = np.array([sensor_id in booked for sensor_id in ids])
    try:
        if path.suffix.lower() == ".csv":
            with path.open("w", encoding="utf-8", newline="") as text:
                yield long_csv.Writer(text, ids, from_packets).write
        else:
            slots: list[Floats] = []
            with path.open("wb") as binary:
                yield lambda slot, gain_db: slots.append(gain_db)
                npz.write(binary, Trace(np.array(slots), ids), from_packets)
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None

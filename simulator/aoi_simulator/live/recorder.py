"""Listens to a live cell's reports and saves them as a trace. It publishes nothing."""

import contextlib
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from aoi_adapters.errors import InputError, UserError
from aoi_adapters.mqtt.access import Access
from aoi_adapters.mqtt.inbox import Inbox
from aoi_adapters.mqtt.link import Link
from aoi_adapters.mqtt.rejections import Rejections
from aoi_adapters.mqtt.topics import Topics, guest_id
from aoi_controller.arrays import Floats
from aoi_controller.events import Batch, Report
from aoi_controller.plan import Plan
from aoi_simulator.traces import long_csv, npz
from aoi_simulator.traces.trace import MAX_GAINS, Trace

# Slot numbers further apart than this mean a restart, and the recording carries straight on.
_LONGEST_GAP_SLOTS, _LATEST_REPORT_SLOTS = 1000, 16


class Recorder:
    def __init__(
        self, plan: Plan, cell: str, access: Access, save: Callable[[int, Floats], None], slots: int | None
    ) -> None:
        self.recorded = 0
        self._slots = min(slots or MAX_GAINS, MAX_GAINS // (len(plan.sensors) * plan.subchannels))
        self._save = save
        self._complete: list[Floats] = []
        self._slot: int | None = None
        self._gain_db = np.full((len(plan.sensors), plan.subchannels), np.nan)
        topics = Topics(cell)
        self._inbox = Inbox(topics, plan.ids, plan.subchannels, Rejections().add)
        self.link = Link(access, guest_id("aoirec", cell), [topics.batch, topics.report("+")], self._on_message)

    @property
    def finished(self) -> bool:
        return self.recorded >= self._slots

    def turn(self) -> None:
        until = time.monotonic() + 0.1
        self.link.turn(lambda: until)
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
        event = self._inbox.read(topic, payload, retained)
        if not isinstance(event, Report | Batch):
            return
        gap = 0 if self._slot is None else event.slot - self._slot
        if -_LATEST_REPORT_SLOTS <= gap < 0:
            return
        if gap:
            empty = np.full_like(self._gain_db, np.nan)
            self._complete += [self._gain_db, *[empty] * (gap - 1 if gap <= _LONGEST_GAP_SLOTS else 0)]
            self._gain_db = empty.copy()
            self._inbox.refill()
        self._slot = event.slot
        self._gain_db[event.sensor if isinstance(event, Report) else event.sensors] = event.gain_db


@contextlib.contextmanager
def trace_file(path: Path, ids: list[str]) -> Iterator[Callable[[int, Floats], None]]:
    """Yields a function that saves one slot. An existing file is never overwritten."""
    if path.suffix.lower() not in (".csv", ".npz"):
        raise InputError(f"{path}: the name must end in .csv or .npz")
    try:
        path.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    try:
        if path.suffix.lower() == ".csv":
            with path.open("w", encoding="utf-8", newline="") as text:
                yield long_csv.Writer(text, ids).write
        else:
            slots: list[Floats] = []
            with path.open("wb") as binary:
                yield lambda slot, gain_db: slots.append(gain_db)
                npz.write(binary, Trace(np.array(slots), ids))
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None

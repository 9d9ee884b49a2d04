"""Saves a running cell from a thread of its own, so that the disk never holds up a slot."""

import math
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

from aoi_adapters.logs import Throttle, log
from aoi_adapters.state.checkpoint import Checkpoint
from aoi_adapters.state.store import Store
from aoi_adapters.state.wall_clock import Moment, WallClock
from aoi_controller.cell import Cell
from aoi_controller.plan import Plan

# Slot numbers are leased from the disk in blocks. After a crash, the rest of the block is skipped. Smaller
# blocks skip fewer numbers, and write to an SD card more often.
LEASE_SLOTS = 100_000
_RETRY_S = 5.0

T = TypeVar("T")


class Checkpointer:
    """Restores a cell, saves it from time to time, and keeps the lease on its slot numbers ahead of it."""

    def __init__(self, store: Store) -> None:
        self.saved_at = time.monotonic()
        self.failures = 0
        self._failing = False  # the last write failed
        self._store = store
        self._writer = ThreadPoolExecutor(1, thread_name_prefix="state")
        self._writing: Future[bool] | None = None
        self._throttle = Throttle(600)
        self._checkpoint_tried_at = -math.inf  # the first is due at once, so that a crash cannot hide this run
        self._interval_s = 0.0
        self._unsaved_files: dict[str, Callable[[], Iterable[bytes]]] = {}  # only the writer uses it
        self._leased = 0
        self._lease_tried_at = -math.inf

    def resume(self, plan: Plan) -> Cell:
        saved, first_slot = self._store.load()
        self._wall_clock = WallClock(saved.saved_at, saved.runs_on_s) if saved else WallClock(None, 0.0)
        downtime, measured_at = self._wall_clock.downtime, time.monotonic()  # building the cell can take seconds
        if saved and _sleepers_count_slots(plan):
            first_slot = max(first_slot, saved.next_slot + math.ceil(downtime.seconds / plan.timing.duration_s))
        cell = Cell(plan, first_slot)
        if saved:
            cell.resume(saved.saved_state, saved.lag_s, downtime, measured_at)
            log.info("state restored", next_slot=first_slot, downtime_s=round(downtime.seconds, 1))
        self.review_clock(cell)
        if self._store.lost_state and cell.lorawan:
            cell.lorawan.spend_budgets()
        self._attempt(lambda: self._lease(first_slot + LEASE_SLOTS))
        return cell

    def review_clock(self, cell: Cell) -> None:
        """Tell the cell if the wall clock has been set, or the machine has slept."""
        if self._wall_clock.review(cell):
            self._checkpoint_tried_at = -math.inf  # save at once, or a crash would bring back the wrong dates

    def cover(self, slot: int, now: float) -> None:
        """Call before announcing a slot, so that the lease covers its number."""
        if slot + LEASE_SLOTS // 2 < self._leased or now - self._lease_tried_at < _RETRY_S:
            return
        self._lease_tried_at = now
        was_healthy = not self._failing  # or every retry would hold up a slot
        renewal = self._writer.submit(self._attempt, lambda: self._lease(slot + LEASE_SLOTS))
        if slot >= self._leased and was_healthy:
            wait([renewal], timeout=1)  # only after a long pause has skipped past the lease

    def checkpoint_if_due(self, cell: Cell, interval_s: float, now: float) -> None:
        self._interval_s = interval_s
        if now - self._checkpoint_tried_at >= interval_s and (self._writing is None or self._writing.done()):
            self._checkpoint_tried_at = now
            self.checkpoint(cell)

    def checkpoint(self, cell: Cell) -> Future[bool]:
        """Save the cell as it is now. The result is whether that reached the disk."""
        state = _checkpoint_of(cell, runs_on_s=self._interval_s)
        self._writing = self._writer.submit(self._attempt, lambda: self._save(state))
        return self._writing

    def read_file(self, name: str, decode: Callable[[bytes], T]) -> T | None:
        """As `Store.read_file`. It blocks, so it is for start-up."""
        return self._store.read_file(name, decode)

    def save_file(self, name: str, pieces: Callable[[], Iterable[bytes]]) -> None:
        """Write another file of state, on the checkpoints' thread. If that fails, each checkpoint tries again."""
        self._writer.submit(self._attempt, lambda: self._save_files({name: pieces}))

    def close(self, cell: Cell) -> None:
        self._writer.shutdown()
        self._attempt(lambda: self._save(_checkpoint_of(cell, runs_on_s=0.0)))
        self._attempt(lambda: self._lease(cell.next_slot))

    def _save(self, state: Checkpoint) -> None:
        self._attempt(lambda: self._save_files({}))
        self._store.save(state)
        self.saved_at = time.monotonic()

    def _save_files(self, newer: dict[str, Callable[[], Iterable[bytes]]]) -> None:
        self._unsaved_files |= newer
        for name in list(self._unsaved_files):
            self._store.save_file(name, self._unsaved_files[name]())
            del self._unsaved_files[name]

    def _lease(self, next_slot: int) -> None:
        self._store.lease(next_slot)
        self._leased, self._lease_tried_at = next_slot, -math.inf

    def _attempt(self, write: Callable[[], None]) -> bool:
        try:
            write()
        except OSError as error:
            self.failures += 1
            self._failing = True
            if self._throttle.allows(str(error.errno)):
                log.error("cannot save state; control goes on", dir=str(self._store.folder), cause=error.strerror)
            return False
        self._failing = False
        return True


def _sleepers_count_slots(plan: Plan) -> bool:
    """By their own clocks, while the daemon is down too. Our numbers must never run behind theirs."""
    return plan.timing.clock == "timer" and plan.has_sleepers


def _checkpoint_of(cell: Cell, runs_on_s: float) -> Checkpoint:
    next_slot, now = cell.next_slot, time.monotonic()
    if _sleepers_count_slots(cell.plan):  # by the clock, even if the cell has not started or has been held up
        next_slot = cell.slot + max(int(cell.lag_s(now) / cell.plan.timing.duration_s), 0) + 1
    return Checkpoint(Moment.now(), next_slot, cell.saved_state(), cell.lag_s(now), runs_on_s)

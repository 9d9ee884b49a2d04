"""Writes the daemon's decisions on a thread of its own, so that no disk can delay a slot."""

import os
import threading
from collections import deque
from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, Self

from aoi_adapters.config import Config
from aoi_adapters.logs import Throttle, log
from aoi_adapters.monitoring.decision_csv import HEADER, DecisionCsv
from aoi_controller.decisions import Decisions

_WRITE_EVERY_S = 0.1
# What may wait for the disk. Each comes to about 10 MB, and is many times what a cell makes between two writes.
_MAX_WAITING_ROWS = 200_000
_MAX_WAITING_SLOTS = 5000
_MAX_BATCH_SLOTS = 100  # joining the arrays of more would hold up the control loop
_MAX_ROW_BYTES = 4096  # with the longest id and every subchannel
_FLUSH_AT_EXIT_S = 2.0


class DecisionFile:
    """A file of rows, and the one before it as `NAME.1`. Each holds at most half of `max_bytes`."""

    def __init__(self, path: Path, max_bytes: int) -> None:
        self.path, self._max_file_bytes = path, max_bytes // 2

    def append(self, rows: bytes) -> None:
        """Raises `UnwrittenError` with the rows that the file does not hold."""
        try:
            while rows:
                size = self._prepare()
                if not (fitting := rows.rfind(b"\n", 0, max(self._max_file_bytes - size, 0)) + 1):
                    self.path.replace(f"{self.path}.1")
                    continue
                with self.path.open("ab", buffering=0) as file:
                    written = file.write(rows[:fitting])
                rows = rows[rows.rfind(b"\n", 0, written) + 1 :]
                if written < fitting:
                    self._prepare()
                    raise OSError("the disk is full")
        except OSError as error:
            raise UnwrittenError(error.strerror or str(error), rows.count(b"\n")) from None

    def _prepare(self) -> int:
        """Make the file begin with the header and end with a whole row, and return its size.

        It is opened afresh for each write, so that it may be moved or deleted at any time.
        """
        if not self.path.exists():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.touch()
        if not self.path.is_file():
            raise OSError("it is not a regular file")
        with self.path.open("r+b") as file:
            start = file.read(len(HEADER))
            if not HEADER.startswith(start):
                raise OSError("it holds something else than a decision log of this version, and is left as it is")
            if start != HEADER:
                return len(start) + file.write(HEADER[len(start) :])
            size = file.seek(0, os.SEEK_END)
            file.seek(max(size - _MAX_ROW_BYTES, 0))
            if torn := file.read().rpartition(b"\n")[2]:  # by a crash or a full disk
                return file.truncate(size - len(torn))
            return size


class UnwrittenError(Exception):
    """Why so many rows could not be written."""

    def __init__(self, cause: str, rows: int) -> None:
        super().__init__(cause)
        self.rows = rows


class Destination(NamedTuple):
    """Where decisions go under one config, and with which ids."""

    file: DecisionFile
    csv: DecisionCsv

    @classmethod
    def of(cls, config: Config) -> Self | None:
        """None if the log is off."""
        settings, path = config.settings.decision_log, config.decision_log_path
        if settings is None or path is None:
            return None
        return cls(DecisionFile(path, int(settings.max_mb * 1e6)), DecisionCsv(config.plan.ids))


class DecisionLog:
    """Queues each slot's decisions for the thread that writes them. What cannot wait or be written is counted."""

    def __init__(self, count_dropped: Callable[[int], None]) -> None:
        self._count_dropped = count_dropped
        self._waiting: deque[tuple[Destination, Decisions]] = deque()
        self._rows_in = self._rows_out = 0  # one for each thread, so that they need no lock
        self._throttle = Throttle()
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None
        self._dropping = threading.Lock()  # either thread may drop rows

    def add(self, destination: Destination, decisions: Decisions) -> None:
        if self._thread is None:
            self._thread = threading.Thread(target=self._run, name="decisions", daemon=True)
            self._thread.start()
        rows = len(decisions.sensors)
        if self._rows_in - self._rows_out + rows <= _MAX_WAITING_ROWS and len(self._waiting) < _MAX_WAITING_SLOTS:
            self._rows_in += rows
            self._waiting.append((destination, decisions))
        else:
            self._drop(rows, "the disk does not keep up", destination.file)

    def close(self) -> None:
        self._closing.set()
        if self._thread:
            self._thread.join(_FLUSH_AT_EXIT_S)

    def _run(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_WRITE_EVERY_S)
            for left in range(len(self._waiting), 0, -_MAX_BATCH_SLOTS):
                batch = [self._waiting.popleft() for _ in range(min(left, _MAX_BATCH_SLOTS))]
                for destination, entries in groupby(batch, key=lambda entry: entry[0]):
                    self._write(destination, [decisions for _, decisions in entries])

    def _write(self, destination: Destination, slots: list[Decisions]) -> None:
        try:
            destination.file.append(b"".join(destination.csv.pieces(slots)))
        except UnwrittenError as error:
            self._drop(error.rows, str(error), destination.file)
        self._rows_out += sum(len(one.sensors) for one in slots)

    def _drop(self, rows: int, cause: str, file: DecisionFile) -> None:
        with self._dropping:
            self._count_dropped(rows)
            is_news = self._throttle.allows(cause)
        if is_news:
            log.warning("rows are dropped from the decision log; control goes on", file=str(file.path), cause=cause)

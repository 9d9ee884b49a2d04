"""Structured logs on stderr: JSON for machines, colour for terminals, and never a flood."""

import contextlib
import logging
import os
import queue
import sys
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from functools import partial

import structlog

log = structlog.get_logger()

_MAX_WAITING_LINES = 1000  # a few hundred kilobytes
_FLUSH_AT_EXIT_S = 1.0


class _Stderr:
    def __init__(self, journal: bool, write: Callable[[str], None]) -> None:
        # The journal takes a line's syslog priority from a prefix, which it strips.
        self.debug, self.info, self.warning, self.error = (
            partial(_with_prefix, write, f"<{priority}>" * journal) for priority in (7, 6, 4, 3)
        )
        self.exception = self.error


class _BackgroundWriter:
    """Writes on its own thread, so that a log which nobody reads holds up nothing. It drops what cannot wait."""

    def __init__(self) -> None:
        self._lines: queue.Queue[str | threading.Event] = queue.Queue(_MAX_WAITING_LINES)
        self._dropped = 0
        threading.Thread(target=self._run, name="log", daemon=True).start()

    def write(self, line: str) -> None:
        try:
            self._lines.put_nowait(line)
        except queue.Full:
            self._dropped += 1

    def flush(self) -> None:
        with contextlib.suppress(queue.Full):
            self._lines.put(written := threading.Event(), timeout=_FLUSH_AT_EXIT_S)
            written.wait(_FLUSH_AT_EXIT_S)

    def _run(self) -> None:
        while True:
            if isinstance(line := self._lines.get(), threading.Event):
                line.set()
                continue
            # Not through sys.stderr, whose lock this thread would still hold when the process exits.
            with contextlib.suppress(OSError), open(sys.stderr.fileno(), "wb", closefd=False) as stream:
                stream.write(line.encode(sys.stderr.encoding, "backslashreplace"))
            if self._dropped and self._lines.empty():
                dropped, self._dropped = self._dropped, 0
                log.warning("lines were dropped from this log, because nothing read it", lines=dropped)


def _with_prefix(write: Callable[[str], None], prefix: str, line: str) -> None:
    write(f"{prefix}{line}\n")


def _write(line: str) -> None:
    # A full disk or a closed pipe under the log is no reason to stop.
    with contextlib.suppress(OSError):
        sys.stderr.write(line)
        sys.stderr.flush()


def _stderr_is_the_journal() -> bool:
    """The variable alone is no proof: a child whose output is redirected inherits it too."""
    try:
        stream = os.fstat(sys.stderr.fileno())
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


@contextlib.contextmanager
def never_blocking() -> Iterator[None]:
    """For a process that must go on whatever becomes of its log."""
    writer = _BackgroundWriter()
    configure(write=writer.write)
    try:
        yield
    finally:
        writer.flush()


def configure(level: int = logging.INFO, write: Callable[[str], None] = _write) -> None:
    renderer: structlog.typing.Processor = structlog.processors.JSONRenderer()
    if sys.stderr.isatty():
        # As repr, control characters in a topic or an id cannot reach the terminal.
        renderer = structlog.dev.ConsoleRenderer(
            repr_native_str=True, sort_keys=False, exception_formatter=structlog.dev.plain_traceback
        )
    stderr = _Stderr(_stderr_is_the_journal(), write)
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.format_exc_info,
            renderer,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *names: stderr,
    )


class Throttle:
    """Lets each kind of line through once in a while."""

    def __init__(self, interval_s: float = 60.0, clock: Callable[[], float] = time.monotonic) -> None:
        self._interval_s, self._clock = interval_s, clock
        self._quiet_until: OrderedDict[str, float] = OrderedDict()

    def allows(self, kind: str) -> bool:
        now = self._clock()
        if self._quiet_until.get(kind, now) > now:
            return False
        # Kinds stand in the order in which they were last let through, so those that have expired come first.
        while self._quiet_until and next(iter(self._quiet_until.values())) <= now:
            self._quiet_until.popitem(last=False)
        self._quiet_until[kind] = now + self._interval_s
        return True

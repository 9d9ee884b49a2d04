"""Structured logs on stderr: JSON for machines, colour for terminals, and never a flood."""

import contextlib
import logging
import os
import sys
import time
from collections import OrderedDict
from collections.abc import Callable
from functools import partial

import structlog

log = structlog.get_logger()


class _Stderr:
    def __init__(self, journal: bool) -> None:
        # The journal takes a line's syslog priority from a prefix, which it strips.
        self.debug, self.info, self.warning, self.error = (
            partial(_write, f"<{priority}>" * journal) for priority in (7, 6, 4, 3)
        )
        self.exception = self.error


def _write(prefix: str, line: str) -> None:
    # A full disk or a closed pipe under the log is no reason to stop controlling.
    with contextlib.suppress(OSError):
        sys.stderr.write(f"{prefix}{line}\n")
        sys.stderr.flush()


def _stderr_is_the_journal() -> bool:
    """The variable alone is no proof: a child whose output is redirected inherits it too."""
    try:
        stream = os.fstat(sys.stderr.fileno())
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def configure(level: int = logging.INFO) -> None:
    renderer: structlog.typing.Processor = structlog.processors.JSONRenderer()
    if sys.stderr.isatty():
        # As repr, control characters in a topic or an id cannot reach the terminal.
        renderer = structlog.dev.ConsoleRenderer(
            repr_native_str=True, sort_keys=False, exception_formatter=structlog.dev.plain_traceback
        )
    stderr = _Stderr(_stderr_is_the_journal())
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

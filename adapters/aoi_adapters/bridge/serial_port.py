"""A serial port that keeps itself open. A thread of its own reads it, and notes when each chunk came."""

import contextlib
import errno
import os
import threading
import time
from collections import deque
from collections.abc import Callable

import serial

from aoi_adapters.logs import Throttle, log

_RETRY_S = 0.2
_MAX_CHUNKS = 4096
_SILENT_AFTER_S = 5.0
_HINTS = {
    errno.EAGAIN: "another program has it open",
    errno.EACCES: "permission denied; is this user in the device's group, such as dialout?",
}


class SerialPort:
    """The sink's serial port, opened again whenever it is lost."""

    def __init__(self, path: str, baud: int, on_input: Callable[[], None]) -> None:
        """`on_input` is called from the reading thread."""
        self.chunks: deque[tuple[bytes, float]] = deque(maxlen=_MAX_CHUNKS)  # no bytes: the port was lost
        self._path, self._baud, self._on_input = path, baud, on_input
        self._port: serial.Serial | None = None
        self._heard_at = 0.0
        self._closing = threading.Event()
        self._in_use = threading.Lock()
        self._throttle, self._silence_throttle = Throttle(), Throttle()  # one for each thread
        self._thread = threading.Thread(target=self._keep_reading, name="serial", daemon=True)
        self._thread.start()

    def write(self, data: bytes) -> None:
        """Drops the data if the port is closed. The relay repeats whatever the sink does not confirm."""
        with self._in_use, contextlib.suppress(OSError):
            if data and self._port:
                self._port.write(data)

    def expect_input(self, every_s: float, now: float) -> None:
        silent_s = now - self._heard_at
        if self._port and silent_s > every_s + _SILENT_AFTER_S and self._silence_throttle.allows("silent"):
            log.warning("the sink is silent", device=self._path, for_s=round(silent_s))

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _keep_reading(self) -> None:
        while not self._closing.is_set():
            try:
                with serial.Serial(self._path, self._baud, timeout=_RETRY_S, write_timeout=1, exclusive=True) as port:
                    self._read(port)
            except Exception as error:  # pyserial lets termios's errors and ValueError through, beside its own
                number = getattr(error, "errno", None)
                cause = _HINTS.get(number, os.strerror(number)) if number else str(error)
                if self._throttle.allows(cause):
                    log.warning("no connection to the sink; retrying", device=self._path, cause=cause)
                self._closing.wait(_RETRY_S)

    def _read(self, port: serial.Serial) -> None:
        self._heard_at, self._port = time.monotonic(), port
        if self._throttle.allows("opened"):
            log.info("serial port open", device=self._path)
        try:
            while not self._closing.is_set():
                if data := port.read(1):
                    self._deliver(data + port.read(port.in_waiting))
        finally:
            with self._in_use:
                self._port = None
            self._deliver(b"")

    def _deliver(self, data: bytes) -> None:
        self._heard_at = time.monotonic()
        self.chunks.append((data, self._heard_at))
        self._on_input()

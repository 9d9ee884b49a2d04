"""A serial port that keeps itself open. A thread of its own reads it, and notes when each chunk came."""

import contextlib
import errno
import fcntl
import os
import termios
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator

import serial

from aoi_adapters.logs import Throttle, log

_RETRY_S = 0.2  # the longest that a sink waits once plugged in, and that closing takes
_MAX_CHUNKS = 4096  # bounds memory while the main loop is held up
_HINTS = {
    errno.EAGAIN: "another program has it open",
    errno.EBUSY: "another program has it open",
    errno.EACCES: "permission denied; is this user in the device's group, such as dialout?",
}


class SerialPort:
    """The sink's serial port, opened again whenever it is lost or falls silent."""

    def __init__(self, path: str, baud: int, silent_after_s: float, on_input: Callable[[], None]) -> None:
        """`on_input` is called from the reading thread."""
        self.chunks: deque[tuple[bytes, float]] = deque(maxlen=_MAX_CHUNKS)  # no bytes: the port was closed
        self.silent_after_s = silent_after_s  # may be replaced
        self._path, self._baud, self._on_input = path, baud, on_input
        self._port: serial.Serial | None = None
        self._closing = threading.Event()
        self._in_use = threading.Lock()
        self._throttle = Throttle()
        self._thread = threading.Thread(target=self._keep_reading, name="serial", daemon=True)
        self._thread.start()

    def write(self, data: bytes) -> None:
        """Drops the data if the port is closed. The relay repeats whatever the sink does not confirm."""
        with self._in_use, contextlib.suppress(OSError):
            if data and self._port:
                self._port.write(data)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _keep_reading(self) -> None:
        while not self._closing.is_set():
            try:
                with _opened(self._path, self._baud) as port:
                    self._read_until_silent(port)
            except Exception as error:  # pyserial lets termios's errors and ValueError through, beside its own
                number = getattr(error, "errno", None)
                cause = _HINTS.get(number, os.strerror(number)) if number else str(error)
                if self._throttle.allows(cause):
                    log.warning("no connection to the sink; retrying", device=self._path, cause=cause)
                self._closing.wait(_RETRY_S)

    def _read_until_silent(self, port: serial.Serial) -> None:
        """A USB adapter that has reset can leave a port that gives neither bytes nor an error."""
        heard_at, self._port = time.monotonic(), port
        if self._throttle.allows("opened"):
            log.info("serial port open", device=self._path)
        try:
            while not self._closing.is_set():
                if data := port.read(1):
                    self._deliver(data + port.read(port.in_waiting))
                    heard_at = time.monotonic()
                elif (silent_s := time.monotonic() - heard_at) > self.silent_after_s:
                    if self._throttle.allows("silent"):
                        log.warning("the sink is silent; reopening its port", device=self._path, for_s=round(silent_s))
                    return
        finally:
            with self._in_use:
                self._port = None
            self._deliver(b"")

    def _deliver(self, data: bytes) -> None:
        self.chunks.append((data, time.monotonic()))
        self._on_input()


@contextlib.contextmanager
def _opened(path: str, baud: int) -> Iterator[serial.Serial]:
    with serial.Serial(path, baud, timeout=_RETRY_S, write_timeout=1, exclusive=True) as port:
        # Many boards reset when DTR rises, and the nRF52840-DK is mute while it is low. Linux raises it on every open,
        # so it is left high on close, and the next open changes nothing.
        settings = termios.tcgetattr(port)
        settings[2] &= ~termios.HUPCL  # the control flags
        termios.tcsetattr(port, termios.TCSANOW, settings)
        # pyserial's lock holds off only programs that ask for it. This makes `open` fail for all but root.
        fcntl.ioctl(port, termios.TIOCEXCL)
        try:
            yield port
        finally:
            with contextlib.suppress(OSError):  # it may have been unplugged
                fcntl.ioctl(port, termios.TIOCNXCL)

"""Bounds the HTTP server's connections, in a way that slow clients cannot use to keep others out."""

import contextlib
import socket
import threading
from collections.abc import Iterator

from aoi_adapters.logs import Throttle, log


class ConnectionLimit:
    """The open connections. At the limit, a new one replaces the one whose client has kept us waiting longest."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._lock = threading.Lock()
        self._waiting: dict[socket.socket, str] = {}  # for the client to ask or to read; its address, oldest first
        self._answering: set[socket.socket] = set()
        self._throttle = Throttle()

    def admit(self, connection: socket.socket, client: str) -> bool:
        with self._lock:
            if len(self._answering) >= self._limit:
                self._warn("too many HTTP requests at once; refusing one", client)
                return False
            if len(self._answering) + len(self._waiting) >= self._limit:
                slowest = next(iter(self._waiting))
                self._warn("too many HTTP connections; closing the slowest", self._waiting.pop(slowest))
                with contextlib.suppress(OSError):  # its client has just closed it
                    slowest.shutdown(socket.SHUT_RDWR)
            self._waiting[connection] = client
            return True

    @contextlib.contextmanager
    def answering(self, connection: socket.socket) -> Iterator[None]:
        """While we work out its answer, the delay is not the client's, and the connection is not closed for it."""
        with self._lock:
            if connection not in self._waiting:
                raise ConnectionAbortedError
            client = self._waiting.pop(connection)
            self._answering.add(connection)
        try:
            yield
        finally:
            with self._lock:
                self._answering.remove(connection)
                self._waiting[connection] = client

    def release(self, connection: socket.socket) -> None:
        with self._lock:
            self._waiting.pop(connection, None)

    def _warn(self, message: str, client: str) -> None:
        if self._throttle.allows(message):
            log.warning(message, client=client, limit=self._limit)

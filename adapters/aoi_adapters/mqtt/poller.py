"""Waiting for a broker, in a way that another thread or a signal handler can interrupt."""

import contextlib
import os
import select
import time

from aoi_adapters.mqtt.client import Client


class Poller:
    """Polls a client's socket, together with a pipe that `wake` writes to."""

    def __init__(self) -> None:
        self._wake_reader, self._wake_writer = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)

    def wait(self, client: Client | None, timeout_s: float) -> bool:
        """Returns whether the client has something to read. It also returns once the client can write its backlog."""
        poller = select.poll()
        poller.register(self._wake_reader, select.POLLIN)
        if client and (sock := client.socket):
            if client.has_buffered():
                return True
            poller.register(sock, select.POLLIN | (select.POLLOUT if client.paho.want_write() else 0))
        events = dict(poller.poll(int(max(timeout_s, 0) * 1000)))
        if not events and 0 < timeout_s < 0.001:
            time.sleep(timeout_s)  # poll counts in whole milliseconds
        if events.pop(self._wake_reader, 0):
            os.read(self._wake_reader, 4096)
        return any(event != select.POLLOUT for event in events.values())

    def wake(self) -> None:
        with contextlib.suppress(OSError):
            os.write(self._wake_writer, b".")

    def close(self) -> None:
        writer, self._wake_writer = self._wake_writer, -1
        os.close(self._wake_reader)
        os.close(writer)

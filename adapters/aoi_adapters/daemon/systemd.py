"""Tells systemd that the daemon is ready and alive, how it is, and how a reload went. Elsewhere it does nothing."""

import contextlib
import math
import os
import socket
from collections.abc import Callable
from pathlib import Path

_STATUS_EVERY_S = 2.0  # soon enough for a person, and rare enough to cost nothing


class Notifier:
    """Speaks sd_notify on the socket that systemd names in the environment."""

    def __init__(self) -> None:
        # Taken out of the environment, so that no child speaks for us.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watchdog_us = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self.feed_interval_s = (
            int(watchdog_us) / 3e6 if watchdog_us.isdigit() and int(watchdog_us) and ours else math.inf
        )
        self._fed_at = self._described_at = -math.inf
        self._status = ""
        self._runtime_dir = os.environ.get("RUNTIME_DIRECTORY", "").split(":")[0]

    def send(self, message: str) -> None:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
                sock.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)

    def feed(self, now: float) -> None:
        """Call this from the control loop alone: systemd takes it as proof that the loop is running."""
        if self.feed_interval_s < math.inf and now - self._fed_at >= self.feed_interval_s:
            self._fed_at = now
            self.send("WATCHDOG=1")

    def describe(self, status: Callable[[], str], now: float) -> None:
        """Keep the line in `systemctl status` true."""
        if self._address and now - self._described_at >= _STATUS_EVERY_S:
            self._described_at = now
            if (text := status()) != self._status:
                self._status = text
                self.send(f"STATUS={text}")

    def answer_reload(self, applied: bool) -> None:
        """A signal has no reply, so the unit's ExecReload waits for this file."""
        if self._runtime_dir:
            with contextlib.suppress(OSError):
                Path(self._runtime_dir, "aoictl-reload").write_text("applied\n" if applied else "refused\n")

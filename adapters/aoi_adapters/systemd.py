"""The sd_notify protocol. Outside systemd it does nothing."""

import contextlib
import math
import os
import socket


class Notifier:
    def __init__(self) -> None:
        # Taken out of the environment, so that no child speaks for us.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watchdog_us = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self.feed_interval_s = (
            int(watchdog_us) / 3e6 if watchdog_us.isdigit() and int(watchdog_us) and ours else math.inf
        )
        self._fed_at = -math.inf

    def send(self, message: str) -> None:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
                sock.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)

    def feed(self, now: float) -> None:
        """Call this from the control loop alone: it is the proof that the loop turns."""
        if self.feed_interval_s < math.inf and now - self._fed_at >= self.feed_interval_s:
            self._fed_at = now
            self.send("WATCHDOG=1")

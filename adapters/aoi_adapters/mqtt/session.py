"""The traffic on one socket to a broker, and the pings that show whether the broker still answers."""

import time
from collections.abc import Callable, Iterable

from paho.mqtt.client import MQTTMessage

from aoi_adapters.mqtt.client import Client

# A frozen broker leaves the socket open, and the kernel would store minutes of slots for when it thaws.
# So after a short silence we ping it, and stop publishing if it does not answer. Shorter times let
# fewer stale messages through, but cost more pings and pause for a broker that is only busy.
_PING_AFTER_S = 0.05
_MIN_STALL_S = 0.3
_MAX_STALL_S = 2.0


class Session:
    """What a connection knows for as long as one socket lasts."""

    def __init__(self, client: Client, now: float) -> None:
        self.client = client
        self.opened_at = self._heard_at = now
        self.pinged_at: float | None = None  # None unless an answer is awaited
        self.stalled_after_s = _MIN_STALL_S
        self.backlogged = False  # paho's queue has no bound
        self.fault: str | None = None  # noted in paho's callbacks, and acted on outside them

    def logged_in(self, now: float) -> None:
        """Allow for the round trip to a distant broker, as the login has just measured it."""
        self.stalled_after_s = min(max(_MIN_STALL_S, 2 * (now - self.opened_at)), _MAX_STALL_S)

    def publish(self, messages: Iterable[tuple[str, bytes]], retain: bool) -> None:
        self.client.publish_together(messages, retain)
        if self.pinged_at is None and (now := time.monotonic()) - self._heard_at > _PING_AFTER_S:
            self.pinged_at = now
            self.client.ping()

    def receive(self, deliver: Callable[[MQTTMessage], None], deadline: Callable[[], float]) -> None:
        """Call this when the socket is readable. `deliver` must not raise."""
        self._heard_at, self.pinged_at = time.monotonic(), None
        try:
            for message in self.client.read_until(deadline):
                deliver(message)
        except Exception as error:  # the same bytes would come up again, for ever
            self.fault = f"the broker sent something that is not MQTT ({error!r})"

    def flush(self) -> None:
        """Write what the socket will take, and let paho see to the keepalive."""
        paho = self.client.paho
        if paho.want_write():
            paho.loop_write()
        self.backlogged = paho.want_write()
        paho.loop_misc()

"""Keeps the retained `status` at online while we run, and learns from it of any second controller.

Each `online` that we publish comes back once. One more is another controller's: we answer it once, so that it
learns of us too. When that one stops, its `offline` is wrong about the cell, and we put it right.
"""

import time

from aoi_adapters.logs import Throttle, log
from aoi_adapters.mqtt.broker_connection import BrokerConnection

ONLINE = b"online"
OFFLINE = b"offline"
_REPEAT_AFTER_S = 5.0  # a longer time saves traffic, and lets a wrong `offline` stand for longer


class Presence:
    """Publishes `online`, and counts its echoes to detect a second controller."""

    def __init__(self, topic: str, connection: BrokerConnection) -> None:
        self.second_controller = False
        self._topic, self._connection = topic, connection
        self._throttle = Throttle()
        self._echoes_due = 0
        self._confirmed = False  # the last that we heard on this connection was online
        self._published_at = 0.0

    def connected(self) -> None:
        self._echoes_due, self._confirmed, self.second_controller = 0, False, False
        self._publish_online()

    def heard(self, payload: bytes, retained: bool) -> None:
        if retained:  # from before we connected
            return
        self._confirmed = payload == ONLINE
        if not self._confirmed:
            if self.second_controller and self._throttle.allows("gone"):
                log.info("the second controller has gone")
            self.second_controller = False
            self._publish_online()
        elif self._echoes_due:
            self._echoes_due -= 1
        elif not self.second_controller:
            self.second_controller = True
            if self._throttle.allows("found"):
                log.error(
                    "a second controller is running this cell, and sensors get commands from both; "
                    "stop one, or give it another cell name",
                    topic=self._topic,
                )
            self._publish_online()

    def keep(self, now: float) -> None:
        """Where an ACL hides `status` from us, we cannot hear it go wrong, so we repeat it."""
        if not self._confirmed and self._connection.ready and now - self._published_at > _REPEAT_AFTER_S:
            self._publish_online()

    def _publish_online(self) -> None:
        if self._connection.publish([(self._topic, ONLINE)], retain=True):
            self._echoes_due += 1
        self._published_at = time.monotonic()

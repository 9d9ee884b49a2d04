"""The retained `availability` topic, which says whether the published states are being kept up to date."""

import math

from aoi_adapters.logs import log
from aoi_adapters.mqtt.broker_connection import BrokerConnection
from aoi_adapters.protocol.presence import OFFLINE, ONLINE

_ECHO_WITHIN_S = 10.0  # a round figure, long enough that a busy broker is not taken for a wrong ACL


class Availability:
    """Publishes `online` or `offline` when that changes, and checks that the broker passes it on."""

    def __init__(self, topic: str, connection: BrokerConnection) -> None:
        self._topic, self._connection = topic, connection
        self.connected()

    def connected(self) -> None:
        self._published: bytes | None = None
        self._echo_due_at = math.inf

    def heard(self, payload: bytes, retained: bool) -> None:
        if retained:  # from before we connected
            return
        self._echo_due_at = math.inf
        if payload == OFFLINE and self._published == ONLINE:  # the will of an earlier connection, arriving late
            self._published = None

    def keep(self, online: bool, now: float) -> None:
        payload = ONLINE if online else OFFLINE
        if payload != self._published and self._connection.publish([(self._topic, payload)], retain=True):
            self._published, self._echo_due_at = payload, now + _ECHO_WITHIN_S
        if now > self._echo_due_at:
            self._echo_due_at = math.inf
            log.warning(
                "published state does not come back from the broker; its ACL must let the controller write and read it",
                topic=self._topic,
            )

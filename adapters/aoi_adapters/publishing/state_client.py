"""The connection on which state is published, and the timing of its work."""

import math
import time
from collections.abc import Callable

from aoi_adapters.logs import Throttle, log
from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.monitoring.troubles import Trouble
from aoi_adapters.mqtt.broker_connection import BrokerConnection
from aoi_adapters.protocol.presence import OFFLINE
from aoi_adapters.protocol.topics import Topics
from aoi_adapters.publishing.availability import Availability
from aoi_adapters.publishing.discovery import Discovery
from aoi_adapters.publishing.retained_states import RetainedStates
from aoi_adapters.publishing.target import Target

# Round figures. More frequent snapshots publish a change sooner, and each holds the cell's lock for a time that grows
# with the sensors. So a cell is read once a second, or less often if it has more than 5,000.
_SNAPSHOT_EVERY_S, _SNAPSHOT_SENSORS_PER_S = 1.0, 5000
# A round figure, for 2,000 messages a second. Faster would crowd out slots, and the queues of the broker's readers.
_BATCH_EVERY_S = 0.025
# Without its own broker the cell calls every sensor unknown, and to publish each short break would set off automations
# again. A round figure, above the longest wait between reconnections; longer would leave a wrong state standing longer.
_REPORT_NO_BROKER_AFTER_S = 10.0
# The connection retries and pings only when it is turned, and its keepalive may be as short as a second.
_TURN_EVERY_S = 0.25


class StateClient:
    """An MQTT client that takes snapshots of the cell and publishes what has changed. One thread calls `turn`."""

    def __init__(self, cell: str, target: Target, take_snapshot: Callable[[], Snapshot]) -> None:
        self._target, self._take_snapshot = target, take_snapshot
        self._topics = topics = Topics(cell)
        # It reads its own topics, to find those of sensors that were removed while the daemon was down.
        self.connection = BrokerConnection(
            target.access,
            target.client_id,
            [topics.state("+"), topics.availability],
            self._on_message,
            self._on_ready,
            will=(topics.availability, OFFLINE),
            optional_subscriptions=[Discovery(cell).all_flags],
            purpose="publish_state",
        )
        self._states = RetainedStates(cell, self.connection)
        self._states.configure(target.home_assistant)
        self._availability = Availability(topics.availability, self.connection)
        self._throttle = Throttle()
        self._turned_off = False
        self._cell_readable = self._caught_up = False
        self._snapshot_due_at = self._batch_due_at = 0.0
        self._cell_had_broker_at = 0.0

    @property
    def finished(self) -> bool:
        """It has been turned off, and has cleared all that it can."""
        return self._turned_off and not (self._states.pending and self.connection.ready)

    def configure(self, target: Target | None) -> None:
        self._turned_off = target is None
        if target is None:
            self._states.clear_all()
            return
        self._states.configure(target.home_assistant)
        self._snapshot_due_at = 0.0
        old, self._target = self._target, target
        self.connection.access, self.connection.client_id = target.access, target.client_id
        if target.needs_reconnect_from(old):
            self.connection.reconnect()

    def turn(self) -> None:
        now = time.monotonic()
        due_at = now + _TURN_EVERY_S
        if self.connection.ready:
            due_at = min(due_at, self._publish(now))
        self.connection.turn(lambda: due_at)

    def _publish(self, now: float) -> float:
        """Do what is due. Returns when the next batch is."""
        if now >= self._snapshot_due_at and not self._turned_off:
            self._read_cell(now)
        can_send = self._cell_readable or self._turned_off
        if can_send and self._states.pending and now >= self._batch_due_at:
            self._batch_due_at = now + _BATCH_EVERY_S
            if not self.connection.backlogged:
                self._states.send_batch(now)
        # `online` waits for the states, because the broker may still hold those of an earlier run.
        if self._cell_readable and not self._states.states_pending:
            self._caught_up = True
        if self._caught_up:
            self._availability.keep(self._cell_readable, now)
        return self._batch_due_at if can_send and self._states.pending else math.inf

    def _read_cell(self, now: float) -> None:
        self._snapshot_due_at = now + _SNAPSHOT_EVERY_S
        try:
            snapshot = self._take_snapshot()
            if Trouble.NO_BROKER not in snapshot.troubles:
                self._cell_had_broker_at = now
            elif now - self._cell_had_broker_at < _REPORT_NO_BROKER_AFTER_S:
                return
            self._states.update(snapshot, now)
        except Exception:
            self._cell_readable = False
            if self._throttle.allows("unreadable"):
                log.exception("the cell could not be read, so its published state is marked offline")
            return
        self._cell_readable = True
        self._snapshot_due_at = now + max(_SNAPSHOT_EVERY_S, len(snapshot.plan.sensors) / _SNAPSHOT_SENSORS_PER_S)

    def _on_ready(self) -> None:
        """Everything goes out on every connection, because the broker may have forgotten it."""
        self._states.publish_all_again()
        self._availability.connected()
        self._cell_readable = self._caught_up = False  # the last snapshot may be old
        self._snapshot_due_at = self._cell_had_broker_at = time.monotonic()

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == self._topics.availability:
            self._availability.heard(payload, retained)
        elif retained and payload:
            self._states.note_retained(topic)

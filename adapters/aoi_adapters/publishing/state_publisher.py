"""Runs `publish_state` on a thread and a connection of its own, so that no slot waits for its broker.

The daemon gives `StatePublisher` a `Target`. Its thread then turns a `_Client`, which reads the cell, has
`RetainedStates` send what the broker lacks, and says on `availability` whether the states are up to date.
"""

import math
import queue
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from aoi_adapters.config import Config
from aoi_adapters.logs import Throttle, log
from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.monitoring.troubles import Trouble
from aoi_adapters.mqtt.access import Access
from aoi_adapters.mqtt.broker_connection import BrokerConnection
from aoi_adapters.mqtt.names import client_id, plain_id
from aoi_adapters.protocol.presence import OFFLINE, ONLINE
from aoi_adapters.protocol.topics import Topics
from aoi_adapters.publishing.discovery import BIRTH_TOPIC, Discovery
from aoi_adapters.publishing.retained_states import RetainedStates

# A snapshot holds the cell's lock for a time that grows with the sensors, so a large cell is read less often.
_SNAPSHOT_EVERY_S = 1.0
_SNAPSHOT_SENSORS_PER_S = 5000
# For 2,000 states or 800 configs a second. Faster would crowd out slots, and overflow readers' queues.
_BATCH_EVERY_S = 0.025
# Without its own broker the cell calls every sensor unknown, and to publish each short break would set off automations.
# This is above the longest wait between reconnections.
_REPORT_NO_BROKER_AFTER_S = 10.0
# The connection retries and pings only when it is turned, and its keepalive may be as short as a second.
_TURN_EVERY_S = 0.25
# A new subscriber is sent all that is retained at once. While that fills its queue, the broker drops what follows.
# So we give it the time to read 100 devices' configs a second, until it has read as many as a queue can hold.
_AFTER_BIRTH_S_PER_SENSOR = 0.01
_MAX_AFTER_BIRTH_S = 8.0
_READ_BACK_AFTER_S = 1.0  # with no retained message for so long, the broker has sent all that it will
_ECHO_WITHIN_S = 10.0  # long enough that a busy broker is not taken for a wrong ACL
_RETRY_AFTER_S = 1.0  # keeps an error that repeats from taking a whole core


@dataclass(frozen=True)
class Target:
    """The broker, the login and the options that `publish_state` asks for."""

    access: Access
    client_id: str  # not the cell's own, or the two connections would evict each other
    home_assistant: bool = False

    @classmethod
    def of(cls, config: Config, access: Access) -> Self:
        """For a config that has `publish_state`."""
        section, cell_client_id = config.settings.publish_state, config.settings.mqtt.client_id
        assert section is not None
        own_id = section.mqtt.client_id if section.mqtt else None
        if not own_id or own_id == cell_client_id:
            own_id = f"{plain_id(cell_client_id)}-state" if cell_client_id else client_id("aoictl_state", config.cell)
        return cls(access, own_id, section.home_assistant)

    def needs_reconnect_from(self, old: Self) -> bool:
        """A new password or new certificates do not: they wait for the next connection."""
        return (
            self.client_id != old.client_id
            or self.access.brokers != old.access.brokers
            or self.access.username != old.access.username
            or self.access.keepalive_s != old.access.keepalive_s
        )


class StatePublisher:
    """What the daemon sees of publishing. It does nothing until it is given a target."""

    def __init__(self, cell: str, take_snapshot: Callable[[], Snapshot]) -> None:
        """`take_snapshot` is called from another thread."""
        self._cell, self._take_snapshot = cell, take_snapshot
        self._targets: queue.SimpleQueue[Target | None] = queue.SimpleQueue()
        self._client: _Client | None = None
        self._wakeup = threading.Event()  # ends the thread's wait while it has no client
        self._closing = False
        self._thread: threading.Thread | None = None
        self._throttle = Throttle()

    def configure(self, target: Target | None) -> None:
        """Call this at the start and after each reload. None clears what was published. Never blocks."""
        if target and not self._thread:
            self._thread = threading.Thread(target=self._run, name="publish-state", daemon=True)
            self._thread.start()
        if self._thread:
            self._targets.put(target)
            self._wake()

    def close(self) -> None:
        """Publish `offline` and disconnect. The states stay on the broker."""
        self._closing = True
        if self._thread:
            self._wake()
            self._thread.join()
        if self._client:
            self._client.connection.close()

    def _wake(self) -> None:
        self._wakeup.set()
        if client := self._client:
            client.connection.wake()

    def _run(self) -> None:
        while not self._closing:
            try:
                self._turn()
            except Exception:
                if self._throttle.allows("error"):
                    log.exception("state could not be published; retrying")
                time.sleep(_RETRY_AFTER_S)

    def _turn(self) -> None:
        if not self._targets.empty():
            target = self._targets.get()
            if self._client:
                self._client.configure(target)
            elif target:
                self._client = _Client(self._cell, target, self._take_snapshot)
        elif self._client is None:
            self._wakeup.wait()
            self._wakeup.clear()
        elif self._client.finished:
            client, self._client = self._client, None
            client.connection.close()
        else:
            self._client.turn()


class _Client:
    """An MQTT client that takes snapshots of the cell and publishes what has changed. One thread calls `turn`."""

    def __init__(self, cell: str, target: Target, take_snapshot: Callable[[], Snapshot]) -> None:
        self._target, self._take_snapshot = target, take_snapshot
        self._topics = topics = Topics(cell)
        self._discovery = Discovery(cell)
        # It reads its own topics, to find those of sensors that were removed while the daemon was down.
        self.connection = BrokerConnection(
            target.access,
            target.client_id,
            [topics.state("+"), topics.availability],
            self._on_message,
            self._on_ready,
            will=(topics.availability, OFFLINE),
            optional_subscriptions=self._discovery_subscriptions(),
            purpose="publish_state",
        )
        self._states = RetainedStates(cell, self.connection)
        self._states.configure(target.home_assistant)
        self._availability = _Availability(topics.availability, self.connection)
        self._throttle = Throttle()
        self._turned_off = False
        self._cell_readable = self._caught_up = False
        self._snapshot_due_at = self._batch_due_at = 0.0
        self._cell_had_broker_at = self._read_back_due_at = 0.0
        self._repeat_due_at = math.inf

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
        self.connection.optional_subscriptions = self._discovery_subscriptions()
        if target.needs_reconnect_from(old):
            self.connection.reconnect()
        elif target.home_assistant != old.home_assistant:
            self.connection.subscribe(*self.connection.optional_subscriptions)

    def turn(self) -> None:
        now = time.monotonic()
        due_at = now + _TURN_EVERY_S
        if self.connection.ready:
            due_at = min(due_at, self._publish(now))
        self.connection.turn(lambda: due_at)

    def _discovery_subscriptions(self) -> list[str]:
        """With discovery off, any config of this cell that the broker has must be cleared."""
        return [BIRTH_TOPIC if self._target.home_assistant else self._discovery.all_configs]

    def _publish(self, now: float) -> float:
        """Do what is due. Returns when the next batch is."""
        if now >= self._repeat_due_at:
            self._repeat_due_at = math.inf
            self._states.publish_all_again()
            self._availability.publish_again()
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
        if self._states.to_read_back and not self._states.pending and now >= self._read_back_due_at:
            self._read_back_due_at = now + _READ_BACK_AFTER_S
            self.connection.subscribe(self._states.to_read_back.pop())
        return self._batch_due_at if can_send and self._states.pending else math.inf

    def _read_cell(self, now: float) -> None:
        self._snapshot_due_at = now + _SNAPSHOT_EVERY_S
        try:
            snapshot = self._take_snapshot()
            if has_broker := Trouble.NO_BROKER not in snapshot.troubles:
                self._cell_had_broker_at = now
            in_short_break = not has_broker and now - self._cell_had_broker_at < _REPORT_NO_BROKER_AFTER_S
            if in_short_break and not self._cell_readable:
                return
            self._states.update(snapshot, now, only_problems=in_short_break)
        except Exception:
            self._cell_readable = False
            if self._throttle.allows("unreadable"):
                log.exception("the cell could not be read, so its published state is marked offline")
            return
        self._cell_readable = True
        self._snapshot_due_at = now + max(_SNAPSHOT_EVERY_S, len(snapshot.plan.sensors) / _SNAPSHOT_SENSORS_PER_S)

    def _on_ready(self) -> None:
        self._states.connected()
        self._availability.publish_again()
        self._cell_readable = self._caught_up = False  # the last snapshot may be old
        self._snapshot_due_at = self._cell_had_broker_at = now = time.monotonic()
        self._read_back_due_at = now + _READ_BACK_AFTER_S

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == self._topics.availability:
            self._availability.heard(payload, retained)
        elif topic == BIRTH_TOPIC:
            if payload == ONLINE and not retained and self._target.home_assistant:
                wait_s = min(_AFTER_BIRTH_S_PER_SENSOR * self._states.sensors, _MAX_AFTER_BIRTH_S)
                self._repeat_due_at = min(self._repeat_due_at, time.monotonic() + wait_s)
        elif retained and payload:
            self._states.note_retained(topic)
            self._read_back_due_at = time.monotonic() + _READ_BACK_AFTER_S


class _Availability:
    """Publishes `online` or `offline` when that changes, and checks that the broker passes it on."""

    def __init__(self, topic: str, connection: BrokerConnection) -> None:
        self._topic, self._connection = topic, connection
        self.publish_again()

    def publish_again(self) -> None:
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

"""Decides which retained messages the broker lacks, and sends them in small batches."""

from collections import deque

import msgspec
import numpy as np

from aoi_adapters.monitoring.origin import places_of
from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.mqtt.broker_connection import BrokerConnection
from aoi_adapters.protocol.topics import Topics
from aoi_adapters.publishing.discovery import Discovery
from aoi_controller.readings import Reading

# A shorter time keeps a fast sensor's `last_seen` more exact, and Home Assistant stores every change.
REFRESH_AFTER_S = 60.0
# Larger batches catch up sooner, and compete for longer with a slot.
_MESSAGES_PER_BATCH = 50
_DEVICES_PER_BATCH = 8

_RECORD = np.dtype(
    [
        ("state", int),  # as last published, as are the next two
        ("stale", bool),
        ("last_seen_s", float),  # -inf for never
        ("published_at", float),  # on the monotonic clock
        ("state_due", bool),
        ("configs_due", bool),
    ]
)
_UNPUBLISHED = np.array([(-1, False, -np.inf, -np.inf, True, True)], dtype=_RECORD)


class RetainedStates:
    """Keeps the broker's states and discovery configs in step with the cell's sensors: all of those, and no others."""

    def __init__(self, cell: str, connection: BrokerConnection) -> None:
        self._topics, self._discovery, self._connection = Topics(cell), Discovery(cell), connection
        self._home_assistant = False
        self._snapshot: Snapshot | None = None
        self._ids: list[str] = []
        self._names: list[str] = []
        self._records = np.zeros(0, dtype=_RECORD)  # one for each sensor
        self._topics_to_check: set[str] = set()  # states and flags that the broker has, and that may be unwanted
        self._to_clear: deque[str] = deque()

    @property
    def states_pending(self) -> bool:
        return bool(self._records["state_due"].any())

    @property
    def pending(self) -> bool:
        """Whether `send_batch` has anything to send."""
        configs_pending = self._home_assistant and bool(self._records["configs_due"].any())
        return bool(self._to_clear) or self.states_pending or configs_pending

    def configure(self, home_assistant: bool) -> None:
        """A new config may change any figure, so everything is published again."""
        self._topics_to_check |= self._wanted_topics()
        self._home_assistant = home_assistant
        self.publish_all_again()

    def publish_all_again(self) -> None:
        self._records[:] = _UNPUBLISHED

    def clear_all(self) -> None:
        """Remove everything from the broker, until the next `update`."""
        self._follow_sensors([], [])
        self._snapshot = None
        self._clear_unwanted()

    def note_retained(self, topic: str) -> None:
        """The broker has this state or problem flag, perhaps from before this daemon started."""
        self._topics_to_check.add(topic)

    def update(self, snapshot: Snapshot, now: float) -> None:
        """A change of state is due at once. New figures are due only after a new packet, and not too often."""
        if self._snapshot is None or snapshot.plan is not self._snapshot.plan:
            ids = snapshot.plan.ids
            self._follow_sensors(ids, [name or one for name, one in zip(snapshot.names, ids, strict=True)])
        self._snapshot = snapshot
        self._clear_unwanted()
        records = self._records
        # It moves with a new sample, or when a wrong clock is set.
        has_moved = np.nan_to_num(snapshot.last_seen_s, nan=-np.inf) != records["last_seen_s"]
        refresh = has_moved & (now - records["published_at"] >= REFRESH_AFTER_S)
        has_changed = (snapshot.states != records["state"]) | (snapshot.sensors[Reading.STALE] != records["stale"])
        records["state_due"] |= refresh | has_changed

    def send_batch(self, now: float) -> None:
        """Topics are cleared first, so that a sensor that was removed and then added again keeps its own."""
        if self._to_clear:
            self._send_clearings()
        elif self._snapshot and self.states_pending:
            self._send_states(self._snapshot, now)
        elif self._home_assistant:
            self._send_configs()

    def _follow_sensors(self, ids: list[str], names: list[str]) -> None:
        """Carry each sensor's record over to a new list. One that is new or renamed is published afresh."""
        self._topics_to_check |= self._topics_of(set(self._ids) - set(ids))
        places = places_of(ids, self._ids)
        renamed = [place >= 0 and name != self._names[place] for name, place in zip(names, places, strict=True)]
        places[np.array(renamed, dtype=bool)] = -1
        self._records = np.concatenate([self._records, _UNPUBLISHED])[places]
        self._ids, self._names = ids, names

    def _wanted_topics(self) -> set[str]:
        return self._topics_of(set(self._ids))

    def _topics_of(self, ids: set[str]) -> set[str]:
        topics = set(map(self._topics.state, ids))
        if self._home_assistant:
            topics.update(map(self._discovery.flag_topic, ids))
        return topics

    def _clear_unwanted(self) -> None:
        if not self._topics_to_check:
            return
        unwanted, self._topics_to_check = self._topics_to_check - self._wanted_topics(), set()
        states = {topic for topic in unwanted if topic.startswith(self._topics.state(""))}
        for flag in sorted(unwanted - states):
            self._to_clear += self._discovery.topics_of_device(flag)
        self._to_clear += sorted(states)

    def _send_clearings(self) -> None:
        topics = [self._to_clear.popleft() for _ in range(min(len(self._to_clear), _MESSAGES_PER_BATCH))]
        if not self._connection.publish([(topic, b"") for topic in topics], retain=True):
            self._to_clear.extendleft(reversed(topics))

    def _send_states(self, snapshot: Snapshot, now: float) -> None:
        records = self._records
        sensors = np.flatnonzero(records["state_due"])[:_MESSAGES_PER_BATCH]
        messages = [
            (self._topics.state(self._ids[sensor]), msgspec.json.encode(snapshot.summary(sensor)))
            for sensor in sensors.tolist()
        ]
        if self._connection.publish(messages, retain=True):
            records["state"][sensors] = snapshot.states[sensors]
            records["stale"][sensors] = snapshot.sensors[Reading.STALE][sensors]
            records["last_seen_s"][sensors] = np.nan_to_num(snapshot.last_seen_s[sensors], nan=-np.inf)
            records["published_at"][sensors] = now
            records["state_due"][sensors] = False

    def _send_configs(self) -> None:
        sensors = np.flatnonzero(self._records["configs_due"])[:_DEVICES_PER_BATCH]
        messages = [
            config for sensor in sensors for config in self._discovery.configs(self._ids[sensor], self._names[sensor])
        ]
        if self._connection.publish(messages, retain=True):
            self._records["configs_due"][sensors] = False

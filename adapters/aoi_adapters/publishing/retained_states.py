"""Decides which retained messages the broker lacks, and sends them in small batches."""

from itertools import islice

import msgspec
import numpy as np

from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.mqtt.broker_connection import BrokerConnection
from aoi_adapters.protocol.topics import Topics
from aoi_adapters.publishing.discovery import CONFIGS_PER_DEVICE, Discovery
from aoi_controller.arrays import places_of
from aoi_controller.readings import Reading

# A shorter time keeps a fast sensor's `last_seen` more exact, and Home Assistant stores every change.
REFRESH_AFTER_S = 60.0
# Larger batches catch up sooner, and compete for longer with a slot.
_STATES_PER_BATCH = 50
# A config is thrice the size of a state, and Home Assistant makes or removes an entity for each, so they go slower.
_CONFIGS_PER_BATCH = 2 * CONFIGS_PER_DEVICE

_RECORD = np.dtype(
    [
        ("state", int),  # as last published, as are the next three
        ("problem", int),
        ("stale", bool),
        ("last_seen_s", float),  # -inf for never
        ("published_at", float),  # on the monotonic clock
        ("state_due", bool),
        ("configs_due", bool),
    ]
)
_UNPUBLISHED = np.array([(-1, -1, False, -np.inf, -np.inf, True, True)], dtype=_RECORD)


class RetainedStates:
    """Keeps the broker's states and discovery configs in step with the cell's sensors: all of those, and no others."""

    def __init__(self, cell: str, connection: BrokerConnection) -> None:
        self._topics, self._discovery, self._connection = Topics(cell), Discovery(cell), connection
        self._home_assistant = False
        self._snapshot: Snapshot | None = None
        self._ids: list[str] = []
        self._names: list[str] = []
        self._records = np.zeros(0, dtype=_RECORD)  # one for each sensor
        self._found: set[str] = set()  # topics that the broker has, and that may be unwanted
        self._found_unwanted: set[str] = set()  # on this connection
        self._to_clear: dict[str, None] = {}  # in order
        # A broker drops the retained messages that overflow a reader's queue, so one reading may not show them all.
        self.to_read_back: set[str] = set()

    @property
    def sensors(self) -> int:
        return len(self._ids)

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
        if self._home_assistant and not home_assistant:
            self._clear_devices(self._ids)
        self._home_assistant = home_assistant
        self.publish_all_again()

    def connected(self) -> None:
        """The broker may have forgotten everything, or may hold what an earlier run left."""
        self.publish_all_again()
        self._found_unwanted.clear()
        if not self._home_assistant:  # at the login, the states may have filled our queue
            self.to_read_back.add(self._discovery.all_configs)

    def publish_all_again(self) -> None:
        self._records[:] = _UNPUBLISHED

    def clear_all(self) -> None:
        """Remove everything from the broker, until the next `update`."""
        self._follow_sensors([], [])
        self._snapshot = None
        self._clear_unwanted()

    def note_retained(self, topic: str) -> None:
        """The broker has this state or config, perhaps from before this daemon started."""
        self._found.add(topic)

    def update(self, snapshot: Snapshot, now: float, only_problems: bool = False) -> None:
        """A change of state is due at once. New figures are due only after a new packet, and not too often."""
        if self._snapshot is None or snapshot.plan is not self._snapshot.plan:
            ids = snapshot.plan.ids
            self._follow_sensors(ids, [name or one for name, one in zip(snapshot.names, ids, strict=True)])
        self._snapshot = snapshot
        self._clear_unwanted()
        records = self._records
        records["state_due"] |= snapshot.problems != records["problem"]
        records["state_due"] |= snapshot.sensors[Reading.STALE] != records["stale"]
        if only_problems:
            return
        # It moves with a new sample, or when a wrong clock is set.
        has_moved = np.nan_to_num(snapshot.last_seen_s, nan=-np.inf) != records["last_seen_s"]
        refresh = has_moved & (now - records["published_at"] >= REFRESH_AFTER_S)
        records["state_due"] |= refresh | (snapshot.states != records["state"])

    def send_batch(self, now: float) -> None:
        """States are the most urgent. Configs come last, so that a device that has come back is not cleared after."""
        if self._snapshot and self.states_pending:
            self._send_states(self._snapshot, now)
        elif self._to_clear:
            self._send_clearings()
        elif self._home_assistant:
            self._send_configs()

    def _follow_sensors(self, ids: list[str], names: list[str]) -> None:
        """Carry each sensor's record over to a new list. One that is new or renamed is published afresh."""
        self._clear_sensors(sorted(set(self._ids) - set(ids)))
        for sensor_id in set(ids) - set(self._ids):  # it may have come back before it was cleared
            self._to_clear.pop(self._topics.state(sensor_id), None)
        places = places_of(ids, self._ids)
        renamed = [place >= 0 and name != self._names[place] for name, place in zip(names, places, strict=True)]
        places[np.array(renamed, dtype=bool)] = -1
        self._records = np.concatenate([self._records, _UNPUBLISHED])[places]
        self._ids, self._names = ids, names

    def _clear_unwanted(self) -> None:
        """Of the topics that were found. One that is found again is skipped, since the ACL may forbid clearing it."""
        if not self._found:
            return
        found, self._found = self._found - self._found_unwanted, set()
        prefix = self._topics.state("")
        states = {topic for topic in found if topic.startswith(prefix)}
        if gone := states - set(map(self._topics.state, self._ids)):
            self._clear_sensors(sorted(topic.removeprefix(prefix) for topic in gone))
            self._found_unwanted |= gone
            self.to_read_back.add(self._topics.state("+"))
        if not self._home_assistant and (configs := found - states):
            self._to_clear |= dict.fromkeys(sorted(configs))
            self._found_unwanted |= configs
            self.to_read_back.add(self._discovery.all_configs)

    def _clear_sensors(self, ids: list[str]) -> None:
        """The states go last, because a later run finds a device that is left by its state."""
        if self._home_assistant:
            self._clear_devices(ids)
        self._to_clear |= dict.fromkeys(map(self._topics.state, ids))

    def _clear_devices(self, ids: list[str]) -> None:
        self._to_clear |= dict.fromkeys(topic for sensor_id in ids for topic in self._discovery.topics(sensor_id))

    def _send_clearings(self) -> None:
        topics = list(islice(self._to_clear, _CONFIGS_PER_BATCH))
        if self._connection.publish([(topic, b"") for topic in topics], retain=True):
            for topic in topics:
                del self._to_clear[topic]

    def _send_states(self, snapshot: Snapshot, now: float) -> None:
        records = self._records
        sensors = np.flatnonzero(records["state_due"])[:_STATES_PER_BATCH]
        messages = [
            (self._topics.state(self._ids[sensor]), msgspec.json.encode(snapshot.summary(sensor)))
            for sensor in sensors.tolist()
        ]
        if self._connection.publish(messages, retain=True):
            records["state"][sensors] = snapshot.states[sensors]
            records["problem"][sensors] = snapshot.problems[sensors]
            records["stale"][sensors] = snapshot.sensors[Reading.STALE][sensors]
            records["last_seen_s"][sensors] = np.nan_to_num(snapshot.last_seen_s[sensors], nan=-np.inf)
            records["published_at"][sensors] = now
            records["state_due"][sensors] = False

    def _send_configs(self) -> None:
        sensors = np.flatnonzero(self._records["configs_due"])[: _CONFIGS_PER_BATCH // CONFIGS_PER_DEVICE]
        messages = [
            config for sensor in sensors for config in self._discovery.configs(self._ids[sensor], self._names[sensor])
        ]
        if self._connection.publish(messages, retain=True):
            self._records["configs_due"][sensors] = False

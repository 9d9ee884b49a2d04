import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aoi_adapters.mqtt.inbox import MAX_PER_TOPIC_AND_SLOT, REASONS, Inbox
from aoi_adapters.mqtt.topics import Topics
from aoi_controller.events import Batch, Report, Update


class Reader:
    def __init__(self):
        self.rejected = []
        self.inbox = Inbox(Topics("c"), ["a", "b", "c"], 2, lambda reason, *_: self.rejected.append(reason))

    def __call__(self, topic, payload, retained=False):
        return self.inbox.read(f"aoi/c/{topic}", payload if isinstance(payload, bytes) else payload.encode(), retained)


@pytest.mark.parametrize(
    ("topic", "payload", "event"),
    [
        ("csi/b", '{"slot": 7, "gain_db": [-91.5, null], "battery": 3}', Report(7, 1, [-91.5, None])),
        ("csi/a", '{"slot": 7, "rssi_dbm": [-80, null], "tx_dbm": 14}', Report(7, 0, [-94, None])),
        ("update/c", '{"slot": 7, "value": {"any": ["json"]}}', Update(7, 2)),
        ("update/c", '{"slot": 7, "lost": true}', Update(7, 2, lost=True)),
    ],
)
def test_messages_become_events(topic, payload, event):
    assert Reader()(topic, payload) == event


@pytest.mark.parametrize(
    ("topic", "payload", "reason"),
    [
        ("csi/z", '{"slot": 7, "gain_db": [-90, -90]}', "unknown_sensor"),
        ("csi/a", '{"slot": 7, "gain_db": [-90]}', "wrong_length"),
        ("csi/a", '{"slot": 7, "gain_db": [-90, 1e300]}', "malformed"),
        ("csi/a", '{"slot": 7, "rssi_dbm": [-90, -90]}', "malformed"),
        ("csi/a", '{"slot": -1, "gain_db": [-90, -90]}', "malformed"),
        ("csi/a", "", "malformed"),
        ("update/a", '{"slot": 99999999999999999999}', "malformed"),
        ("update/a", '{"slot": 1, "value": ' + "[" * 100_000 + "]" * 100_000 + "}", "malformed"),
        ("update/a", " " * 300_000, "too_large"),
        ("csi", '{"slot": 1, "sensors": []}', "malformed"),
    ],
    ids=range(10),
)
def test_a_bad_message_is_rejected_with_its_reason(topic, payload, reason):
    read = Reader()
    assert (read(topic, payload), read.rejected) == (None, [reason])


def test_a_retained_message_is_ignored():
    read = Reader()
    assert (read("update/a", '{"slot": 1}', retained=True), read.rejected) == (None, ["retained"])


@pytest.mark.parametrize(
    ("entry", "reason"),
    [
        ('"b": {"gain_db": [1]}', "wrong_length"),
        ('"b": {"gain_db": [1e999, 0]}', "malformed"),
        ('"b": {"gain_db": [-999, 0]}', "malformed"),
        ('"b": "text"', "malformed"),
        ('"z": {"gain_db": [1, 2]}', "unknown_sensor"),
    ],
)
def test_a_bad_entry_in_a_batch_costs_only_itself(entry, reason):
    read = Reader()
    batch = read(
        "csi", '{"slot": 3, "sensors": {"c": {"gain_db": [-1, null]}, ' + entry + ', "a": {"gain_db": [-3, -4]}}}'
    )
    assert (batch.slot, batch.sensors.tolist(), read.rejected) == (3, [2, 0], [reason])
    np.testing.assert_array_equal(batch.gain_db, [[-1, np.nan], [-3, -4]])


def test_a_batch_may_change_its_sensors_and_their_order():
    read = Reader()
    for ids in ("abc", "cab", "b", "", "abc"):
        batch = read("csi", json.dumps({"slot": 1, "sensors": {one: {"gain_db": [ord(one), 0]} for one in ids}}))
        assert (batch.sensors + ord("a")).tolist() == batch.gain_db[:, 0].tolist() == list(map(ord, ids))


def test_a_flood_is_limited_for_one_topic_and_one_slot():
    read = Reader()
    accepted = [read("update/a", '{"slot": 1}') is not None for _ in range(2000)]
    assert (sum(accepted), set(read.rejected)) == (MAX_PER_TOPIC_AND_SLOT, {"rate"})
    assert read("update/b", '{"slot": 1}')
    read.inbox.refill()
    assert read("update/a", '{"slot": 1}')


keys = st.sampled_from(["slot", "sensors", "gain_db", "rssi_dbm", "tx_dbm", "lost", "a", "b"])
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=4),
    max_leaves=12,
)
payloads = st.binary(max_size=60) | st.builds(
    lambda rest: json.dumps({"slot": 1} | rest).encode(), st.dictionaries(keys, values, max_size=3)
)


@pytest.mark.parametrize("topic", ["csi", "csi/a", "update/a"])
@given(payloads)
def test_any_bytes_give_an_event_or_a_reason(topic, payload):
    read = Reader()
    event = read(topic, payload)
    assert event is not None or read.rejected
    assert set(read.rejected) <= set(REASONS)
    if isinstance(event, Report | Batch):
        assert not np.isinf(np.array(event.gain_db, dtype=float)).any()

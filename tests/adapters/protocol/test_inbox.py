import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from structlog.testing import capture_logs

from aoi_adapters.protocol.inbox import MAX_PER_TOPIC_AND_SLOT, REASONS, Inbox, value_of
from aoi_adapters.protocol.topics import Topics
from aoi_controller.events import Batch, Reception, Report, Update


class Reader:
    def __init__(self, ids=("a", "b", "c"), booked=()):
        self.rejected, self.details = [], []
        self.inbox = Inbox(Topics("c"), list(ids), 2, self.reject, booked)

    def reject(self, reason, topic, detail):
        self.rejected.append(reason)
        self.details.append(detail)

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
    assert read(topic, payload) is None
    assert read.rejected == [reason]


def test_a_retained_message_is_ignored():
    read = Reader()
    assert read("update/a", '{"slot": 1}', retained=True) is None
    assert read.rejected == ["retained"]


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
    assert batch.slot == 3
    assert batch.sensors.tolist() == [2, 0]
    assert read.rejected == [reason]
    np.testing.assert_array_equal(batch.gain_db, [[-1, np.nan], [-3, -4]])


def gains(event):
    return [[None if one != one else one for one in row] for row in np.atleast_2d(event.gain_db).tolist()]


def alone_and_batched(read, fields, tail=""):
    return [
        read("csi/a", f'{{"slot": 7, {fields}}}{tail}'),
        read("csi", f'{{"slot": 7, "sensors": {{"a": {{{fields}}}}}}}{tail}'),
    ]


@pytest.mark.parametrize("word", ["nan", "-nan", "NaN", "NAN", "-nan(ind)", "inf", "-inf", "+INF", "-Infinity", "ovf"])
def test_what_printf_writes_for_no_number_means_null(word):
    read = Reader()
    for fields in (f'"gain_db": [{word},-90]', f'"rssi_dbm": [{word}, -80], "tx_dbm": 10'):
        assert [gains(event) for event in alone_and_batched(read, fields)] == [[[None, -90]]] * 2
    for value in (word, f'{{"t": [{word}, 1]}}'):
        assert read("update/a", f'{{"value":{value},"slot":7}}') == Update(7, 0)
    assert read.rejected == []


@pytest.mark.parametrize("tail", ["\0", "\0\0\0", '\n\0ld": 3}'])
def test_a_payload_ends_at_a_nul(tail):
    read = Reader()
    assert [gains(event) for event in alone_and_batched(read, '"gain_db": [-91, -90]', tail)] == [[[-91, -90]]] * 2
    assert read("update/a", '{"slot": 7}' + tail) == Update(7, 0)


@pytest.mark.parametrize(
    ("text", "slot"), [("2.0", 2), ("2.000000", 2), ("1e+06", 10**6), ("2.5", None), ('"2"', None)]
)
def test_a_slot_may_be_any_whole_number(text, slot):
    read = Reader()
    for topic, rest in (("update/a", '"value": 1'), ("csi/a", '"gain_db": [-1, -2]'), ("csi", '"sensors": {}')):
        event = read(topic, f'{{{rest}, "slot" : {text}}}')
        assert repr(event and event.slot) == repr(slot)


def test_lost_may_be_written_as_in_c():
    events = [Reader()("update/a", f'{{"slot": 7, "lost": {flag}}}') for flag in ("0", "1", "10")]
    assert events == [Update(7, 0), Update(7, 0, lost=True), None]


def test_an_id_that_looks_like_a_printf_number_stays_as_it_is():
    ids = ["nan", "[-inf]", '"slot":1.0', "slot", "\\"]
    payload = json.dumps({"slot": 2.0, "sensors": {one: {"gain_db": [np.nan, -1]} for one in ids}})
    assert Reader(ids)("csi", payload).sensors.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("rssi", [0, 127, 65535])
def test_an_rssi_of_zero_or_more_is_no_reading(rssi):
    read = Reader()
    events = alone_and_batched(read, f'"rssi_dbm": [-77, {rssi}], "tx_dbm": 14')
    assert [gains(event) for event in events] == [[[-91, None]]] * 2
    assert read.rejected == ["no_reading"] * 2


@pytest.mark.parametrize(
    ("topic", "payload"),
    [
        ("csi/b", '{"slot": 7, "gain_db": [null, 91]}'),
        ("csi", '{"slot": 7, "sensors": {"b": {"gain_db": [null, 91]}}}'),
    ],
)
def test_a_positive_gain_is_kept_with_one_warning(topic, payload):
    read = Reader()
    with capture_logs() as lines:
        assert gains(read(topic, payload)) == gains(read(topic, payload)) == [[None, 91]]
    assert [line["sensor"] for line in lines] == ["b"]
    assert "path loss" in lines[0]["event"]


@pytest.mark.parametrize(("sent", "known"), [("AA01", "aa01"), ("e\u0301", "\xe9")])
def test_an_id_in_another_case_or_unicode_form_gets_a_hint(sent, known):
    read = Reader([known])
    read(f"update/{sent}", '{"slot": 1}')
    read("csi", json.dumps({"slot": 1, "sensors": {sent: {"gain_db": [-1, -1]}}}))
    read("update/other", '{"slot": 1}')
    alone, batched, other = read.details
    assert f"did you mean '{known}'" in alone
    assert f"did you mean '{known}'" in batched
    assert "did you mean" not in other


SEEN = {"booking": 2**53, "attempt": 1, "subchannel": 1, "tx_dbm": -4, "rssi_dbm": -88}


@pytest.mark.parametrize(
    ("fields", "reception", "rejected"),
    [
        (SEEN, Reception(**SEEN), []),
        ({name: float(value) for name, value in SEEN.items()}, Reception(**SEEN), []),
        ({}, Reception(), []),
        *[
            (SEEN | {name: value}, replace(Reception(**SEEN), **{name: None}), rejected)
            for name, value, rejected in [
                ("booking", None, []),
                ("booking", "12", ["bad_field"]),
                ("booking", 10**30, ["bad_field"]),
                ("attempt", -1, ["bad_field"]),
                ("attempt", 0.5, ["bad_field"]),
                ("subchannel", 2, ["bad_field"]),
                ("tx_dbm", 1e300, ["bad_field"]),
                ("rssi_dbm", [-88], ["bad_field"]),
                ("rssi_dbm", np.nan, []),
                ("rssi_dbm", 0, ["no_reading"]),
                ("rssi_dbm", 127, ["no_reading"]),
            ]
        ],
    ],
)
def test_what_the_gateway_saw_counts_for_booked_sensors_only_and_never_costs_the_update(fields, reception, rejected):
    read, payload = Reader(booked=["b"]), json.dumps({"slot": 7} | fields)
    assert read("update/a", payload) == Update(7, 0)
    assert read.rejected == []
    assert read("update/b", payload) == Update(7, 1, reception=reception)
    assert read.rejected == rejected


def test_a_flood_is_limited_for_one_topic_and_one_slot():
    read = Reader()
    accepted = [read("update/a", '{"slot": 1}') is not None for _ in range(2000)]
    assert sum(accepted) == MAX_PER_TOPIC_AND_SLOT
    assert set(read.rejected) == {"rate"}
    assert read("update/b", '{"slot": 1}')
    read.inbox.refill()
    assert read("update/a", '{"slot": 1}')


keys = st.sampled_from(["slot", "sensors", "gain_db", "rssi_dbm", "tx_dbm", "lost", "booking", "a", "b"])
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
    read = Reader(booked=["a"])
    event = read(topic, payload)
    assert event is not None or read.rejected
    assert set(read.rejected) <= set(REASONS)
    if isinstance(event, Report | Batch):
        assert not np.isinf(np.array(event.gain_db, dtype=float)).any()


@pytest.mark.parametrize(
    ("payload", "value"),
    [
        (b'{"slot": 7, "value": {"t": [21.50, "a"]}}', b'{"t": [21.50, "a"]}'),
        (b'{"value":nan,"slot":7.0}\0junk', b"null"),
        (b'{"slot": 7}', b""),
        (b'{"slot": 7, "value": ', b""),
        (b"[1]", b""),
        (b'{"value": ' + b"[" * 100_000 + b"]" * 100_000 + b"}", b""),
    ],
    ids=["as it was sent", "printf", "absent", "cut short", "no object", "too deep"],
)
def test_an_updates_value_is_passed_on_as_text_or_is_empty(payload, value):
    assert value_of(payload) == value

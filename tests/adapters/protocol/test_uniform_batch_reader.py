"""The fast way to read a batch gives what the slow way would."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.adapters.protocol.test_inbox import Reader, gains


def test_a_batch_may_change_its_sensors_and_their_order():
    read = Reader()
    for ids in ("abc", "cab", "b", "", "abc"):
        batch = read("csi", json.dumps({"slot": 1, "sensors": {one: {"gain_db": [ord(one), 0]} for one in ids}}))
        assert (batch.sensors + ord("a")).tolist() == batch.gain_db[:, 0].tolist() == list(map(ord, ids))


rows = st.lists(st.none() | st.integers(-401, 1) | st.floats(-130, -60), min_size=2, max_size=2)
gain_entries = st.fixed_dictionaries({"gain_db": rows})
rssi_entries = st.fixed_dictionaries({"rssi_dbm": rows, "tx_dbm": st.integers(-20, 20)}, optional={"gain_db": rows})
any_rows = st.lists(st.none() | st.floats(-130, -60), max_size=3)
any_entries = st.fixed_dictionaries({}, optional={"gain_db": any_rows, "rssi_dbm": any_rows, "tx_dbm": st.just(8)})


@pytest.mark.parametrize("entries", [gain_entries, rssi_entries, any_entries], ids=["gains", "rssi", "mixed"])
@given(data=st.data())
def test_a_batch_reads_as_its_entries_would_one_by_one(entries, data):
    sensors = data.draw(st.dictionaries(st.sampled_from("abc"), entries))
    whole, single = Reader(), Reader()
    batch = whole("csi", json.dumps({"slot": 1, "sensors": sensors}))
    reports = [single(f"csi/{one}", json.dumps({"slot": 1} | entry)) for one, entry in sensors.items()]
    expected = [(report.sensor, report.gain_db) for report in reports if report]
    assert list(zip(batch.sensors.tolist(), gains(batch), strict=True)) == expected
    assert whole.rejected == single.rejected

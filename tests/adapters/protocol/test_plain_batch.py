"""The fast way to read a batch gives what the slow way would."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aoi_adapters.protocol.plain_batch import STEADY_AFTER_BATCHES
from tests.adapters.protocol.test_inbox import Reader, gains


def test_a_batch_may_change_its_sensors_and_their_order():
    read = Reader()
    for ids in ("abc", "cab", "b", "", "abc"):
        batch = read("csi", json.dumps({"slot": 1, "sensors": {one: {"gain_db": [ord(one), 0]} for one in ids}}))
        assert (batch.sensors + ord("a")).tolist() == batch.gain_db[:, 0].tolist() == list(map(ord, ids))


@pytest.mark.parametrize("steady", ["ab", "éb", 'a"', ""])
@pytest.mark.parametrize("then", ["ab", "ba", "bé", "a", "abz", 'éab"', ""])
def test_a_gateway_that_has_long_kept_to_one_list_of_sensors_may_still_change_it(steady, then):
    read = Reader(known := 'éab"')
    for ids in [steady] * (STEADY_AFTER_BATCHES + 1) + [then, steady]:
        batch = read("csi", json.dumps({"slot": 1, "sensors": {one: {"gain_db": [-ord(one), None]} for one in ids}}))
        by_id = {known[sensor]: row for sensor, row in zip(batch.sensors, gains(batch), strict=True)}
        assert by_id == {one: [-ord(one), None] for one in ids if one in known}
    assert read.rejected == ["unknown_sensor"] * ("z" in then)


rows = st.lists(st.none() | st.integers(-401, 1) | st.floats(-130, -60), min_size=2, max_size=2)
gain_entries = st.fixed_dictionaries({"gain_db": rows})
rssi_entries = st.fixed_dictionaries({"rssi_dbm": rows, "tx_dbm": st.integers(-20, 20)}, optional={"gain_db": rows})


@given(st.one_of(st.dictionaries(st.sampled_from("abc"), entries) for entries in (gain_entries, rssi_entries)))
def test_a_batch_reads_as_its_entries_would_one_by_one(sensors):
    whole, single = Reader(), Reader()
    batch = whole("csi", json.dumps({"slot": 1, "sensors": sensors}))
    reports = [single(f"csi/{one}", json.dumps({"slot": 1} | entry)) for one, entry in sensors.items()]
    expected = [(report.sensor, report.gain_db) for report in reports if report]
    assert list(zip(batch.sensors.tolist(), gains(batch), strict=True)) == expected
    assert whole.rejected == single.rejected

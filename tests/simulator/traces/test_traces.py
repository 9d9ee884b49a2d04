import gzip
import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from structlog.testing import capture_logs

from aoi_adapters.errors import InputError
from aoi_simulator.traces import load_trace, trace_file
from aoi_simulator.traces.trace import Trace
from tests import cells

CLEAN = "slot,sensor,subchannel,gain_db\n0,007,0,-70.5\n0,007,1,\n0,süd,0,-80\n0,süd,1,-81.25\n2,007,1,-72\n"
GAINS = [[[-70.5, np.nan], [-80, -81.25]], [[np.nan] * 2] * 2, [[np.nan, -72], [np.nan] * 2]]
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
K7 = """{"channels": [11, 12], "node_count": 3}
datetime,src,dst,channel,mean_rssi,pdr,tx_count
2018-01-11T16:00:00,1,0,11,-60,1,100
2018-01-11T16:00:01,1,2,11,-90,1,100
2018-01-11T16:00:10,2,0,11,-70,1,100
2018-01-11T16:01:00,1,0,12,-61,1,100
2018-01-11T17:00:00,1,0,11,-62,1,100
"""


def npz(**arrays):
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


@pytest.fixture
def load(tmp_path):
    def load(data, sink=None):
        (tmp_path / "trace").write_bytes(data if isinstance(data, bytes) else data.encode())
        return load_trace(tmp_path / "trace", sink)

    return load


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("-70.5", '"-70,5"').replace("-80", "\N{MINUS SIGN}8e1"),
        "Measured in May,,,\n\n" + CLEAN + ",,,\n",
        "Slot, SENSOR ,Subchannel,Gain (dB)\n" + "".join(ROWS),
        HEADER + "".join(reversed(ROWS)) + HEADER + ROWS[0],
        CLEAN.replace(",1,\n", ",1,NaN\n").replace("\n2,", "\n2.0,"),
        CLEAN.replace(",1,", ",26,").replace(",0,", ",11,"),
        "".join(f"note,{line}" for line in [HEADER, *ROWS]),
        CLEAN.replace("süd", "su\u0308d", 1),
        gzip.compress(CLEAN.encode()),
        npz(gain_db=GAINS, sensors=["007", "süd"]),
    ],
    ids=range(16),
)
def test_a_trace_means_the_same_however_it_was_saved(load, data):
    trace = load(data)
    assert trace.ids == ["007", "süd"]
    np.testing.assert_array_equal(trace.gain_db, GAINS)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (CLEAN.replace("-70.5", "-70,5"), ":2: 5 values, but the header has 4 columns; with decimal commas"),
        (CLEAN.replace("-80", "-80 dBm"), ":4: gain_db must be a number"),
        (CLEAN.replace("\n2,", "\n2.000,"), ":6: slot '2.000' is ambiguous"),
        (CLEAN.replace("\n2,", "\n1700000000000,"), "numbered in steps of 1"),
        (CLEAN + "0,007,0,-1\n", ":2: another row gives '007' a different gain"),
        (CLEAN.replace("gain_db", "rssi"), "found no column gain_db"),
        (CLEAN.encode("cp1252"), ":4: not valid UTF-8"),
        (CLEAN.replace("süd", "s\x1b[0m"), ":4: the sensor must be printable"),
        (HEADER, "no rows"),
        ("# aoi-trace 3\n" + CLEAN, "format version 3"),
        (npz(gain_db=GAINS, version=3), "format version 3"),
        ("# aoi-trace 2\n" + CLEAN, "needs a column named heard_in"),
        (HEADER.replace("\n", ",heard_in\n0,a,0,-1,beacon\n"), ":2: heard_in must be report or packet"),
        (npz(gain_db=GAINS, from_packets=[True]), "one truth value for each sensor"),
        (npz(gain=GAINS), "no array named gain_db"),
        (npz(gain_db=np.zeros((3, 3))), "slots, sensors, subchannels"),
        (npz(gain_db=np.array([None], dtype=object)), "not a readable .npz"),
        (npz(gain_db=np.full((1, 1, 1), np.inf)), "beyond"),
        (gzip.compress(CLEAN.encode())[:30], "damaged gzip"),
        (npz(gain_db=np.ones((1, 1, 1), complex)), "give complex gains to `aoisim import`"),
        (b"\x7fELF\x02\x01\x00\x00\xff", "is a binary file"),
    ],
    ids=range(21),
)
def test_what_cannot_be_read_for_certain_is_refused(load, data, message):
    with pytest.raises(InputError) as refusal:
        load(data)
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("values", "doubt"),
    [([70, 85], "path losses"), ([1e-9, 3e-8], "linear gains"), ([0.2, 1.9], "linear gains"), ([-3, 2], None)],
)
def test_gains_that_do_not_seem_to_be_in_db_are_used_with_a_warning(load, values, doubt):
    with capture_logs() as lines:
        assert load(npz(gain_db=[[values]])).gain_db.tolist() == [[values]]
    assert [f"look like {doubt}" in line["event"] for line in lines] == ([True] if doubt else [])


def test_beside_real_sensors_the_simulated_ones_get_their_gains_by_id_or_else_in_order():
    gain_db = np.arange(3.0).reshape(1, 3, 1)
    for ids, expected in ((["b", "x", "a"], [2, 0]), (["x", "real", "y"], [0, 2]), (None, [1, 2])):
        assert Trace(gain_db, ids).beside(["real"], ["real", "a", "b"]).gain_db.ravel()[1:].tolist() == expected
    with pytest.raises(InputError, match="3 sensors, for 4 simulated"):
        Trace(gain_db).beside([], list("abcd"))


def test_k7_sweeps_become_slots_at_the_chosen_sink(load):
    assert load(K7).ids == ["1", "2"]
    assert load(K7, "2").ids == ["1"]
    np.testing.assert_array_equal(load(K7).gain_db, [[[-60, -61], [-70, np.nan]], [[-62, np.nan], [np.nan] * 2]])
    with pytest.raises(InputError, match="node '0' hears the most"):
        load(K7, "9")


def test_a_blank_k7_channel_means_all_unless_other_rows_name_one(load):
    wideband = K7.replace(",11,", ",,").replace(",12,", ",,")
    gaps = [np.nan] * 2
    np.testing.assert_array_equal(
        load(wideband).gain_db, [[[-60, -60], [-70, -70]], [[-61, -61], gaps], [[-62, -62], gaps]]
    )
    summaries = "2018-01-11T18:00:00,1,0,,-1,1,100\n2018-01-11T18:00:00,,0,,-1,1,100\n"
    np.testing.assert_array_equal(load(K7 + summaries).gain_db, load(K7).gain_db)


def test_a_k7_node_in_two_unicode_forms_is_one_node(load):
    trace = load(K7.replace(",1,0,11,", ",s\u00fcd,0,11,").replace(",1,0,12,", ",su\u0308d,0,12,"))
    assert trace.ids == ["2", "s\u00fcd"]
    np.testing.assert_array_equal(trace.gain_db[:, ::-1], load(K7).gain_db)


@pytest.mark.parametrize("name", ["out.csv", "out.npz"])
def test_a_recording_keeps_apart_sensors_whose_ids_differ_only_in_form(tmp_path, name):
    ids, plan = ["s\u00fcd", "su\u0308d"], cells.plan(2, 1)
    with trace_file(tmp_path / name, ids) as save:
        save(0, np.array([[-60.0], [-70.0]]))
    plan = replace(plan, sensors=tuple(replace(plan.sensors[0], id=one) for one in ids))
    assert load_trace(tmp_path / name).for_plan(plan).ravel().tolist() == [-60, -70]


def test_a_traces_sensors_are_matched_by_id_or_else_in_order():
    gain_db, plan = np.arange(3.0).reshape(1, 3, 1), cells.plan(2, 1)
    assert Trace(gain_db, ["s2", "x", "s1"]).for_plan(plan).ravel().tolist() == [2, 0]
    assert Trace(gain_db[:, :2], ["a", "b"]).for_plan(plan).ravel().tolist() == [0, 1]
    accented = replace(plan, sensors=(replace(plan.sensors[0], id="s\u00fcd"),))
    assert Trace(gain_db, ["a", "su\u0308d", "b"]).for_plan(accented).ravel().tolist() == [1]
    for trace in (Trace(gain_db), Trace(gain_db[:, :2], ["s1", "b"]), Trace(np.zeros((1, 2, 5)))):
        with pytest.raises(InputError):
            trace.for_plan(plan)


@pytest.mark.parametrize("name", ["out.csv", "out.npz"])
def test_a_recording_reads_back_and_holds_no_formula(tmp_path, name):
    ids = ["'a,\"b", "=cmd()"]
    with trace_file(tmp_path / name, ids) as save:
        for slot, gain_db in enumerate(np.array(GAINS)):
            save(slot, gain_db)
    trace = load_trace(tmp_path / name)
    assert trace.ids == ids
    np.testing.assert_array_equal(trace.gain_db, GAINS)
    assert b",=cmd" not in Path(tmp_path / name).read_bytes()
    with pytest.raises(InputError, match="exists"), trace_file(tmp_path / name, ids):
        pass


@pytest.mark.parametrize("name", ["out.csv", "out.npz"])
def test_a_booked_sensors_link_is_interpolated_between_its_packets_and_a_reporters_gaps_stay(tmp_path, name):
    heard_db = np.full((6, 3, 3), np.nan)
    heard_db[1, :2, 0], heard_db[3, :2, 0], heard_db[2, :2, 2] = -60, -70, -80
    with trace_file(tmp_path / name, ["booked", "reporter", "unheard"], booked={"booked", "unheard"}) as save:
        for slot, gain_db in enumerate(heard_db):
            save(slot, gain_db)
    replayed_db = load_trace(tmp_path / name).gain_db
    assert replayed_db[:, 0].T.tolist() == [[-60, -60, -65, -70, -70, -70], [-70, -70, -72.5, -75, -75, -75], [-80] * 6]
    np.testing.assert_array_equal(replayed_db[:, 1:], heard_db[:, 1:])


def test_a_recording_of_reports_alone_stays_in_version_1(tmp_path):
    with trace_file(tmp_path / "out.csv", ["a"]) as save:
        save(0, np.array([[-60, np.nan]]))
    assert (tmp_path / "out.csv").read_text() == f"# aoi-trace 1\n{HEADER}0,a,0,-60.0\n0,a,1,\n"


@pytest.mark.parametrize("clean", [CLEAN.encode(), K7.encode(), npz(gain_db=GAINS)], ids=["csv", "k7", "npz"])
@given(
    st.binary(max_size=20) | st.text(',;"\n-.19e', max_size=5).map(str.encode), st.integers(0, 300), st.integers(0, 9)
)
def test_any_bytes_give_a_trace_or_a_message(load, clean, junk, at, length):
    try:
        trace = load(clean[:at] + junk + clean[at + length :])
    except InputError as error:
        assert "trace" in str(error)  # noqa: PT017 (a refusal is only one of two right outcomes)
    else:
        assert trace.gain_db.ndim == 3

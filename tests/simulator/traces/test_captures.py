import gzip
import io
import json
import sys
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from aoi_adapters.errors import InputError
from aoi_simulator.cli import app as aoisim
from aoi_simulator.traces import load_trace
from aoi_simulator.traces.captures import read_capture
from tests.adapters.cli.test_aoictl import invoke
from tests.simulator.traces.made_up_captures import LEGACY, esp32, intel_5300, nexmon

SENDERS, STRANGER = ["0A:00:00:00:00:01", "0A:00:00:00:00:02"], "5E:00:00:00:00:09"
TX_DBM = 10
MAKES = {
    "esp32": (esp32, 52),
    "esp32 beside a secondary channel": (partial(esp32, secondary=1), 52),
    "esp-csi": (partial(esp32, espressif=True), 52),
    "intel 5300": (intel_5300, 30),
    "nexmon": (nexmon, 52),
    "nexmon at 80 MHz": (partial(nexmon, bins=256, subcarriers=np.r_[-122:-1, 2:123]), 242),
    "nexmon with 20 MHz frames in 80": (partial(nexmon, bins=256, subcarriers=LEGACY + 96), 52),
}
RNG = np.random.default_rng(0)
GAIN_DB = RNG.uniform(-80, -55, (12, 2, 1)) + RNG.uniform(-6, 6, (12, 2, 2))
AMPLITUDES = 10 ** (GAIN_DB / 20) * np.exp(2j * np.pi * RNG.random(GAIN_DB.shape))


def frames(subcarriers, slots=12):
    heard = [(sender, own) for slot in GAIN_DB[:slots] for sender, own in zip(SENDERS, slot, strict=True)]
    heard.insert(1, (STRANGER, np.array([-40.0, -45])))
    return [(sender, np.repeat(gain_db, subcarriers // 2) + TX_DBM) for sender, gain_db in heard]


def saved(save, *arguments, **arrays):
    save(file := io.BytesIO(), *arguments, **arrays)
    return file.getvalue()


@pytest.fixture
def run_import(tmp_path):
    def run_import(*contents, options=(), output="trace.npz"):
        paths = [tmp_path / f"file{number}" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content)
        result = invoke(aoisim, "import", *paths, "--output", tmp_path / output, *options)
        assert (tmp_path / output).exists() == (result.exit_code == 0)
        return result.output, load_trace(tmp_path / output) if result.exit_code == 0 else None

    return run_import


@pytest.mark.parametrize("make", MAKES)
def test_known_gains_come_back_through_gain_control_junk_bins_and_a_stranger(run_import, make):
    write, subcarriers = MAKES[make]
    said, trace = run_import(write(frames(subcarriers)), options=["--tx-dbm", TX_DBM, "--subchannels", 2])
    assert trace.ids == SENDERS
    assert np.abs(trace.gain_db - GAIN_DB).max() < 0.7  # the RSSI is in whole dB
    assert f"Left out {STRANGER} as a stranger" in said
    assert "uncalibrated" in said


def test_the_config_that_it_prints_plays_the_trace(run_import, tmp_path):
    said, trace = run_import(esp32(frames(52)), output="trace.csv")
    assert trace.gain_db.shape == (12, 2, 51)
    assert not np.isnan(trace.gain_db).any()
    assert "an assumed 15 dBm" in said
    (tmp_path / "lab.yaml").write_text(said[said.index("cell:") :])
    played = invoke(aoisim, "run", tmp_path / "lab.yaml", "--trace", tmp_path / "trace.csv", "--slots", 20, "--json")
    assert (list(json.loads(played.stdout)["sensors"]), played.stderr) == (SENDERS, "")


@pytest.mark.parametrize(
    "resave",
    [
        lambda data: b"\xfe\x00\xff boot noise\r\ntype,role,mac,CSI_DATA\r\n" + data.replace(b"\n", b"\r\n"),
        lambda data: data.decode().encode("utf-16"),
        lambda data: data.replace(b",", b";").replace(b"0A:", b"0a:"),
        lambda data: data[:300] + b"\n" + data + data[:300],
        gzip.compress,
    ],
    ids=["serial log", "utf-16", "spreadsheet", "cut rows", "gzip"],
)
def test_an_esp32_capture_means_the_same_however_it_was_saved(run_import, resave):
    clean = esp32(frames(52))
    np.testing.assert_array_equal(run_import(resave(clean))[1].gain_db, run_import(clean, output="b.npz")[1].gain_db)


@pytest.mark.parametrize(
    "data",
    [saved(np.save, AMPLITUDES), saved(np.savez, h=AMPLITUDES, t=np.arange(12)), saved(savemat, {"H": AMPLITUDES})],
    ids=["npy", "npz", "mat"],
)
def test_a_complex_array_holds_amplitude_gains(run_import, data):
    _, trace = run_import(data)
    assert trace.ids == ["s1", "s2"]
    np.testing.assert_allclose(trace.gain_db, GAIN_DB, atol=1e-3)


def test_files_of_several_makes_stand_side_by_side_and_one_senders_files_follow_each_other(run_import):
    first = [frame for frame in frames(52, slots=4) if frame[0] == SENDERS[0]]
    files = esp32(first), nexmon(first), intel_5300(frames(30)[2::2], addresses=False)
    assert "give --subchannels" in run_import(*files)[0]
    said, trace = run_import(*files, options=["--subchannels", 2, "--tx-dbm", TX_DBM])
    assert trace.ids == [SENDERS[0], "file2"]
    assert np.abs(trace.gain_db - np.stack([np.tile(GAIN_DB[:4, 0], (2, 1)), GAIN_DB[:8, 1]], axis=1)).max() < 0.7
    assert "first 8 frames" in said


def test_a_stranger_can_be_asked_for(run_import):
    assert run_import(esp32(frames(52)), options=["--sender", "5e-00-00-00-00-09"])[1].ids == [STRANGER]


def test_a_nexmon_capture_with_no_rssi_keeps_its_shape_and_says_so(run_import):
    said, trace = run_import(nexmon(frames(52), has_rssi=False), options=["--subchannels", 2])
    assert "have no RSSI" in said
    np.testing.assert_allclose(np.diff(trace.gain_db), np.diff(GAIN_DB), atol=0.1)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (b"slot,sensor\n", [], "is not an ESP32, Intel 5300 or Nexmon capture"),
        (b"\n\r\r\n" + bytes(40), [], "editcap -F pcap"),
        (nexmon([]), [], "no whole frame"),
        (b"MATLAB 7.3 MAT-file", [], "-v7"),
        (saved(np.save, GAIN_DB), [], "could be amplitudes, powers or dB"),
        (saved(np.savez, gain_db=GAIN_DB), [], "a trace already"),
        (saved(np.savez, a=AMPLITUDES, b=AMPLITUDES), [], "more than one complex array: 'a', 'b'"),
        (saved(np.save, 0 * AMPLITUDES), [], "nothing but gaps"),
        (esp32(frames(52, 1)), ["--subchannels", 53], "only 52 subcarriers"),
        (esp32(frames(52, 1)), ["--sender", "nobody"], "no file has a frame from 'nobody'"),
        (esp32(frames(52, 1)), ["--tx-dbm", "nan"], "--tx-dbm must be a number"),
        (b"CSI_DATA,-60,[1 2]", [], "the RSSI fourth"),
    ],
    ids=range(12),
)
def test_what_cannot_be_imported_is_refused_with_its_cause(run_import, data, options, cause):
    said, trace = run_import(data, options=options)
    assert cause in said
    assert trace is None


def test_without_csiread_the_extra_is_named(run_import, monkeypatch):
    monkeypatch.setitem(sys.modules, "csiread", None)
    assert "`captures` extra" in run_import(intel_5300(frames(30)))[0]


@pytest.mark.parametrize(
    "data",
    [esp32(frames(52)), intel_5300(frames(30)), nexmon(frames(52)), saved(np.save, AMPLITUDES)],
    ids=["esp32", "intel", "nexmon", "npy"],
)
def test_a_capture_that_is_given_as_a_trace_is_sent_to_import(tmp_path, data):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(InputError, match="not a trace; make one with `aoisim import"):
        load_trace(tmp_path / "file")


@pytest.mark.parametrize(
    "clean", [esp32(frames(52, 1)), intel_5300(frames(30, 1)), nexmon(frames(52, 1))], ids=["esp32", "intel", "nexmon"]
)
@given(st.binary(max_size=20), st.integers(0, 500), st.integers(0, 20))
def test_any_damage_gives_frames_or_a_message(tmp_path, clean, junk, at, length):
    (tmp_path / "capture").write_bytes(clean[:at] + junk + clean[at + length :])
    try:
        capture = read_capture(tmp_path / "capture")
    except InputError as error:
        assert "capture" in str(error)  # noqa: PT017 (a refusal is only one of two right outcomes)
    else:
        assert all(np.nansum(own) > 0 for own in capture.senders.values())

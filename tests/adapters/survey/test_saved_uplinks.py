"""Files of uplinks, as people and programs save them."""

import gzip
import json
import tracemalloc

import numpy as np
import pytest

from aoi_adapters.errors import InputError
from aoi_adapters.survey.saved_uplinks import read_saved
from tests.lorawan import EUI, chirpstack_uplink, stamp, things_stack_uplink

EVENTS = [chirpstack_uplink(n, 600 * n) for n in range(6)]
PROTOBUF = b'eu868/gateway/0a/event/up \n\x12\x80\xff{\x01"\xc3\r\n'


def lines(events):
    return "".join(f"{json.dumps(event, ensure_ascii=False)}\n" for _, event in events).encode()


def history_in(tmp_path, content):
    (tmp_path / "saved").write_bytes(content)
    (device,) = read_saved(tmp_path / "saved").devices.values()
    return device.history()


def table(times):
    return "\n".join(["device,time_s,frame_counter", *(f"{EUI},{one},{n}" for n, one in enumerate(times))]).encode()


FORMS = {
    "between Protobuf": b"".join(PROTOBUF + f"{topic} {json.dumps(event)}\n".encode() for topic, event in EVENTS),
    "Node-RED": lines((None, {"topic": topic, "payload": json.dumps(event)}) for topic, event in EVENTS),
    "gzip": gzip.compress(lines(EVENTS)),
    "after a line cut short": b'{"time": "20' + lines(EVENTS),
    "one large list": json.dumps({"rows": [event | {"x": "\N{SNOWMAN}" * 30_000} for _, event in EVENTS]}).encode(),
    "ISO times": table(stamp(600 * n) for n in range(6)),
    "ISO times in two zones": table(f"2026-03-01 0{n % 2}:{n}0:00+0{n % 2}:00" for n in range(6)),
    "no counters": lines(things_stack_uplink(0, 600 * n) for n in range(6)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_uplink_is_found(tmp_path, form):
    history = history_in(tmp_path, FORMS[form])
    assert (history.uplinks, history.interval_s, history.mean_age_s) == (6, 600, 300)


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("errors_s", [{4: -1.4e9}, {4: 1900}, {3: -2500, 4: -2500, 9: 4e8}, {0: -1.4e9}, {11: 4e8}])
def test_a_gateways_wrong_clock_is_corrected_by_the_counter(tmp_path, order, errors_s):
    events = [chirpstack_uplink(n, 600 * n + errors_s.get(n, 0), rxInfo=None) for n in range(12)]
    history = history_in(tmp_path, lines(events[::order]))
    assert (history.interval_s, history.sample_loss, history.mean_age_s) == (600, 0, pytest.approx(300))


def test_a_device_that_was_switched_off_lost_nothing_but_is_not_heard_meanwhile_in_a_replay(tmp_path):
    later = [chirpstack_uplink(n, 50_000 + 600 * n, devAddr="02") for n in range(6)]
    history = history_in(tmp_path, lines(EVENTS + later))
    assert (history.interval_s, history.sample_loss, history.rejoins) == (600, 0, 1)
    assert history.hears(np.array([3100, 20_000, 50_100])).tolist() == [True, False, True]


def test_a_huge_line_takes_little_memory_and_loses_no_other_event(tmp_path):
    huge = '{"note": "\N{GRINNING FACE}'.encode() + b"a" * 30_000_000 + b'"}'
    (tmp_path / "saved").write_bytes(gzip.compress(lines(EVENTS[:3]) + huge + lines(EVENTS[3:]), compresslevel=1))
    tracemalloc.start()
    try:
        survey = read_saved(tmp_path / "saved")
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert survey.devices[EUI].history().uplinks == 6
    assert peak_bytes < 10_000_000


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'\n\n{"applicationID": "7", "devEUI": "JOEkAAAAAAE=", "fCnt": 3}', r"saved:3: .* ChirpStack 3"),
        (b"\n" * 600_000 + b'{"time": }', "saved:600001: not a JSON event"),
        (table(["01/02/2026 10:00"]), "saved:2: time_s must be seconds, or a time such as"),
        (table(["0", "900", "1.800", "2.700"]), r"saved:4: time_s '1\.800' is ambiguous"),
        (table(["0", "900", '"1,800"']), "saved:4: time_s '1,800' is ambiguous"),
        (table(["0", "900.5", '"1,800"']), "saved:4: time_s '1,800' is ambiguous"),
        (b"device,time_s\nshed,0", "found no column frame_counter"),
    ],
    ids=[
        "ChirpStack 3",
        "far down",
        "an ambiguous date",
        "grouping points",
        "grouping commas",
        "both marks",
        "a missing column",
    ],
)
def test_what_cannot_be_read_is_refused_with_its_line_and_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        history_in(tmp_path, content)


@pytest.mark.parametrize("mark", ".,")
def test_three_decimals_are_decimals_if_a_longer_time_has_them_too(tmp_path, mark):
    assert history_in(tmp_path, table(f'"{600 * n + 1}{mark}250"' for n in range(6))).interval_s == 600


@pytest.mark.parametrize("intervals_s", [(600, 3600), (3600, 600)])
def test_a_change_of_interval_is_not_taken_for_sleep(tmp_path, intervals_s):
    assert history_in(tmp_path, table(np.repeat(intervals_s, 40).cumsum())).asleep_share == 0

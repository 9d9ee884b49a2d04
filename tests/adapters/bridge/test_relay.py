import json
import random

import pytest
from structlog.testing import capture_logs

from aoi_adapters.bridge.cell_key import CellKey
from aoi_adapters.bridge.line import framed
from aoi_adapters.bridge.relay import Relay
from tests.adapters.bridge.sinks import (
    SECTIONS,
    UNSTARTED,
    booking,
    config_of,
    heard,
    held,
    holds,
    keyed_holds,
    limits,
    messages,
    radio_report,
    starts,
    status,
)

BOOKING = "aoi/test/booking/s1"
KEY = CellKey(bytes(32))
S1_KEY = KEY.sensor_key("test", "s1")


def sweeping(slot=100, key=None, **sections):
    relay = Relay("test", config_of(**sections).plan, key)
    relay.from_sink(status(slot), 0)
    return relay


def book(relay, payload):
    """Returns the tag that the sink is given."""
    relay.from_broker(BOOKING, payload)
    return dict(holds(relay.to_sink(0))).get(0)


def published(relay, data, now=0):
    return [(topic.removeprefix("aoi/test/"), json.loads(payload)) for topic, payload in relay.from_sink(data, now)]


def test_each_slot_begins_with_one_empty_batch_even_if_its_status_is_lost():
    outgoing = published(sweeping(), status(101) + heard(101) + heard(102) + status(103))
    assert [(topic, payload["slot"]) for topic, payload in outgoing] == [
        ("csi", 101),
        ("update/s1", 101),
        ("csi", 102),
        ("update/s1", 102),
        ("csi", 103),
    ]
    assert outgoing[0][1] == {"slot": 101, "sensors": {}}


def test_an_update_names_the_booking_that_the_sensor_followed_and_the_slot_of_its_sample():
    relay = sweeping()
    tag = book(relay, booking(2**53))
    for number in range(100):  # newer ones, whose acknowledgements are all lost
        book(relay, booking(number))
        [(_, update)] = published(relay, heard(100, tag=tag, attempt=1, age_slots=2))
        assert update == {"slot": 98, "value": 21.4, "booking": 2**53, "attempt": 1} | {
            "subchannel": 9,
            "tx_dbm": 8,
            "rssi_dbm": -88,
        }


def test_a_bridge_that_starts_in_the_middle_of_a_slot_loses_none_of_its_packets():
    assert [topic for topic, _ in published(Relay("test", config_of().plan), heard(100))] == ["csi", "update/s1"]


def test_a_joiner_has_neither_booking_nor_attempt():
    assert published(sweeping(), heard(100, "test/kühlraum")) == [
        ("update/kühlraum", {"slot": 100, "value": 21.4, "subchannel": 9, "tx_dbm": 8, "rssi_dbm": -88})
    ]


def test_after_a_restart_the_retained_booking_is_known_and_an_older_one_is_not_guessed():
    before, after = sweeping(), sweeping()
    older, retained = book(before, booking(1)), book(before, booking(2))
    book(after, booking(2))
    updates = published(after, heard(100, tag=older) + heard(100, tag=retained))
    assert [update.get("booking") for _, update in updates] == [None, 2]


def test_two_bookings_in_use_never_share_a_tag():
    scout, numbers = sweeping(), {}
    twin = next(n for n in range(0, 10**9, 7919) if numbers.setdefault(book(scout, booking(n)), n) != n)
    relay = sweeping()
    assert book(relay, booking(numbers[scout.roster.entries[0].tag])) != book(relay, booking(twin))


@pytest.mark.parametrize(
    ("head", "value", "shown"),
    [(0x48, b'{"t": [1]} ', {"t": [1]}), (0x40, b"21", "3231"), (0x48, b"{", "7b"), (0x48, b'"\xff"', "22ff22")],
)
def test_a_value_is_json_if_the_sensor_says_so_and_it_is_or_else_hexadecimal(head, value, shown):
    assert published(sweeping(), heard(100, head=head, value=value))[0][1]["value"] == shown


def test_an_unknown_sensor_is_logged_and_a_probe_is_no_update():
    with capture_logs() as logs:
        assert published(sweeping(), heard(100, "123456789") + heard(100, head=0x60)) == []
    assert logs[-1]["address"] == "cbf43926"


def test_a_booking_goes_on_the_air_as_documented():
    relay = sweeping(200)
    relay.from_broker(BOOKING, booking(attempts=[(0, 3, -4.5), (1, 9, 8), (2, 5, 8), (20, 0, 8)]))
    _limit, hold, _ = messages(relay.to_sink(0))
    assert (int.from_bytes(hold[9:13], "little"), hold[15:].hex(" ")) == (178, "3b 13 fc 19 08 05 a0 04")


@pytest.mark.parametrize(
    "payload",
    [
        b"{",
        b"[" * 5000,
        booking(attempts=[]),
        booking(attempts=[(0, 16, 0)]),
        booking(attempts=[(1, 0, 0), (1, 0, 0)]),
        booking(attempts=[(29, 0, 0)]),
        booking(every_slots=2**40),
    ],
    ids=range(7),
)
def test_a_booking_that_no_sensor_could_follow_leaves_the_last_in_place(payload):
    relay = sweeping()
    tag = book(relay, booking())
    with capture_logs() as logs:
        assert book(relay, payload) is None
    assert relay.roster.entries[0].tag == tag
    assert logs[0]["event"] == "booking ignored"
    assert book(relay, b"") == 0  # a cleared topic


def test_sensors_go_to_the_sink_a_few_at_a_time_until_each_is_confirmed():
    relay = sweeping(sensors=[{"id": f"s{number}", "max_mean_age_s": 15} for number in range(6)])
    assert holds(relay.to_sink(0)) == [(0, 0), (1, 0), (2, 0), (3, 0)]
    assert relay.to_sink(0) == b""
    relay.from_sink(held(0, 0) + held(2, 0) + held(3, 77), 0)
    assert holds(relay.to_sink(0)) == [(4, 0), (5, 0)]
    relay.from_sink(held(4, 0) + held(5, 0) + status(101), 1)
    assert holds(relay.to_sink(1)) == [(1, 0), (3, 0)]


def test_a_sink_with_too_little_room_gets_the_first_sensors():
    relay = Relay("test", config_of().plan)
    with capture_logs() as logs:
        relay.from_sink(status(capacity=1), 0)
    relay.from_broker("aoi/test/booking/kühlraum", booking())
    assert holds(relay.to_sink(0)) == [(0, 0)]
    assert logs[-1]["room"] == 1


def test_a_sink_that_resets_resumes_the_old_sweep_and_gets_its_bookings_back():
    relay = Relay("test", config_of().plan)
    relay.from_sink(UNSTARTED, 50)
    assert starts(relay.to_sink(50)) == [(0, 0, 10**6, 16)]
    for slot, late_s in enumerate([0.004, 0.001, 0.3]):
        relay.from_sink(status(slot), 50 + slot + late_s)
    tag = book(relay, booking())
    relay.from_sink(held(0, tag) + held(1, 0), 52.4)
    assert relay.from_sink(UNSTARTED, 57.25) == []
    assert starts(relay.to_sink(57.25)) == [(7, 249_000, 10**6, 16)]
    relay.from_sink(status(7, 249_000), 57.251)
    assert holds(relay.to_sink(57.251)) == [(0, tag), (1, 0)]


def test_a_sink_that_is_running_is_left_alone_unless_its_sweep_is_another():
    assert starts(sweeping().to_sink(0)) == []
    relay = Relay("test", config_of().plan)
    assert relay.from_sink(status(100, subchannels=4), 0) == []
    assert starts(relay.to_sink(0)) == [(101, 0, 10**6, 16)]


@pytest.mark.parametrize(
    ("shared_dbm", "own_dbm", "sink_dbm"),
    [(3.9, [None, None], 3), (-0.5, [8, None], -1), (8, [0, -4], 0), (None, [0, 4], 4)],
    ids=["rounds down", "a sensor may have more", "all sensors have less", "only the sensors have limits"],
)
def test_the_sink_gets_its_limit_at_once_and_with_its_start_and_in_each_slot(shared_dbm, own_dbm, sink_dbm):
    def limited(keys, dbm):
        return keys if dbm is None else keys | {"max_power_dbm": dbm}

    sensors = list(map(limited, SECTIONS["sensors"], own_dbm))
    relay = Relay(
        "test", config_of(radio=limited(SECTIONS["radio"], shared_dbm), sensors=sensors).plan, None, shared_dbm
    )
    assert limits(relay.to_sink(0)) == [sink_dbm]
    relay.from_sink(UNSTARTED, 0)
    assert starts(relay.to_sink(0)) == [(0, 0, 10**6, 16, sink_dbm)]
    for slot in range(3):
        relay.from_sink(status(slot), slot)
        assert limits(relay.to_sink(slot) + relay.to_sink(slot)) == [sink_dbm]


def test_with_short_slots_the_sink_is_asked_for_its_report_once_a_second():
    relay, sent = Relay("test", config_of(slot={"clock": "gateway", "duration_s": 0.1}).plan), b""
    for slot in range(30):
        relay.from_sink(status(slot, slot_us=10**5), slot / 10)
        sent += relay.to_sink(slot / 10)
    assert limits(sent) == [127] * 3


def test_in_a_cell_with_a_key_the_sink_gets_each_sensors_own_and_never_the_cells():
    data, other = sweeping(key=KEY).to_sink(0), KEY.sensor_key("test", "kühlraum")
    assert keyed_holds(data) == [(0, S1_KEY.id, S1_KEY.secret), (1, other.id, other.secret)]
    assert KEY.secret not in data


def test_a_sensor_is_not_blamed_while_its_key_is_on_the_way_to_the_sink():
    relay = sweeping(key=KEY)
    with capture_logs() as logs:
        published(relay, heard(100, head=0xA0))
    assert logs == []


def test_a_packet_that_the_sink_cut_to_its_address_is_no_update_even_in_an_open_cell():
    [message] = messages(heard(100))
    assert published(sweeping(), framed(message[:12])) == []


def test_a_packet_that_the_sink_has_verified_is_published():
    assert published(sweeping(key=KEY), heard(100, key_id=S1_KEY.id)) == published(sweeping(), heard(100))


@pytest.mark.parametrize(
    ("key", "message", "cause"),
    [
        (KEY, heard(100), "it has no key"),
        (KEY, heard(100, head=0x80), "it has the wrong key"),
        (KEY, heard(100, head=0xA0), "provision the board again"),
        (KEY.with_revoked("s1"), heard(100, key_id=S1_KEY.id), "revoked"),
        (None, heard(100, head=0x80), "the bridge has found none"),
        (None, heard(100, key_id=S1_KEY.id), "the bridge has found none"),
    ],
    ids=["open frame", "refused packet", "refused probe", "revoked", "open cell", "open cell with a keyed sink"],
)
def test_a_frame_without_the_right_key_is_refused_with_its_cause(key, message, cause):
    relay = sweeping(key=key)
    relay.to_sink(0)
    relay.from_sink(held(0, 0) + held(1, 0), 0)
    with capture_logs() as logs:
        assert published(relay, message) == []
    assert logs[0]["sensor"] == "s1"
    assert cause in logs[0]["cause"]


@pytest.mark.parametrize(("answer", "warnings"), [(b"", 1), (held(0, 0), 0)], ids=["ignores them", "confirms one"])
def test_a_sink_that_takes_no_keys_is_warned_of(answer, warnings):
    relay = sweeping(key=KEY)
    with capture_logs() as logs:
        relay.from_sink(answer + b"".join(map(status, range(101, 110))), 0)
    assert sum("aoi_sink_secure" in log["event"] for log in logs) == warnings


def test_noise_costs_only_the_message_that_it_hits():
    relay, draw, arrived = sweeping(), random.Random(1), []
    for slot in range(101, 600):
        data = bytearray(status(slot))
        if slot % 3 == 0:
            data[draw.randrange(1, len(data) - 1)] ^= 1 << draw.randrange(8)
        data[:0] = draw.randbytes(draw.choice([0, 5, 2000]))
        cut = draw.randrange(len(data))
        arrived += published(relay, bytes(data[:cut])) + published(relay, bytes(data[cut:]))
    assert [batch["slot"] for _, batch in arrived] == [slot for slot in range(101, 600) if slot % 3]


def test_random_and_truncated_messages_with_good_checksums_publish_only_json():
    relay, draw, updates = sweeping(), random.Random(2), 0
    examples = messages(status(101) + heard(101) + heard(101, key_id=1) + held(0, 0) + radio_report() + UNSTARTED)
    for step in range(10_000):
        example = draw.choice(examples)
        message = example[: draw.randint(0, len(example))] + draw.randbytes(draw.choice([0, 1, 4, 100]))
        outgoing = published(relay, status(101) + framed(message), step)
        updates += any(topic == "update/s1" for topic, _ in outgoing)
        relay.to_sink(step)
    assert updates > 100

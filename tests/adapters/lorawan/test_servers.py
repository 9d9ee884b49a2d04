"""Each server's events and commands, and each model's bytes."""

import json

import pytest
from chirpstack_api import integration
from google.protobuf import json_format

from aoi_adapters.config.lorawan import application_of
from aoi_adapters.lorawan.models import shipped_models
from aoi_adapters.lorawan.servers.server import airtime_s
from aoi_adapters.lorawan.servers.things_stack import ThingsStack
from aoi_controller.events import BatteryLevel, IntervalRequest, Join
from tests.lorawan import APPLICATION, EPOCH_S, EUI, OTHER_EUI, chirpstack_uplink, config, stamp, things_stack_uplink

THINGS_STACK = {"server": "things-stack", "application": "farm@ttn"}
BOTH = pytest.mark.parametrize(("options", "uplink"), [({}, chirpstack_uplink), (THINGS_STACK, things_stack_uplink)])


class Listener:
    def __init__(self, **options):
        settings, self.reasons = config(**options).settings, []
        ids = [sensor.id for sensor in settings.sensors]
        self.application = application_of(settings.lorawan, settings.sensors, ids, self._reject)
        self.read = self.application.read

    def _reject(self, reason, topic, detail):
        self.reasons.append(reason)
        self.detail = detail

    def news(self, topic, event):
        self.message = self.read(topic, json.dumps(event).encode())
        notice = self.message and self.application.notice_of(self.message)
        return notice and notice.news

    def command(self, request, wall_s):
        return self.application.command(request, self.message, wall_s)


@BOTH
def test_an_uplink_gives_its_counter_time_airtime_and_best_signal(options, uplink):
    news = Listener(**options).news(*uplink(0, 12))
    assert news.has_data
    assert (news.counter, news.stamp_s, news.rssi_dbm, news.snr_db) == (0, EPOCH_S + 12, -101, 0)
    assert news.airtime_s == pytest.approx(1.482752)


def test_airtime_at_the_fastest_rate():
    assert airtime_s("gkHe", 7, 125_000) == pytest.approx(0.051456)


def test_chirpstacks_own_types_are_read_with_zeros_left_out_or_written():
    topic, event = chirpstack_uplink(0)
    typed = json_format.ParseDict(event, integration.UplinkEvent())
    for zeros in (False, True):
        written = json_format.MessageToDict(typed, always_print_fields_with_no_presence=zeros)
        assert Listener().news(topic, written) == Listener().news(topic, event)


@pytest.mark.parametrize("changes", [{"fPort": 0, "data": ""}, {"data": ""}, {"fPort": 0}])
def test_an_uplink_with_no_port_or_no_payload_holds_no_data(changes):
    assert not Listener().news(*chirpstack_uplink(3, **changes)).has_data


def test_an_uplink_is_read_without_its_metadata_and_with_a_broken_time():
    news = Listener().news(*chirpstack_uplink(3, rxInfo=None, txInfo=None, devAddr=None, time="yesterday"))
    assert news.has_data
    assert (news.counter, news.stamp_s, news.rssi_dbm) == (3, None, None)


def test_nulls_numbers_in_quotes_and_a_signal_that_is_not_a_number_lose_no_uplink():
    topic, event = chirpstack_uplink("3", rxInfo=[None, {"rssi": -90, "snr": "NaN"}, {"rssi": -99, "snr": None}])
    event["deviceInfo"]["deviceName"] = event["txInfo"]["modulation"] = None
    news = Listener().news(topic, event)
    assert (news.counter, news.rssi_dbm, news.snr_db) == (3, -99, 0)


def test_joins_and_battery_levels_are_read():
    device = f"application/{APPLICATION}/device/{EUI}/event"
    assert Listener().news(f"{device}/join", {"devAddr": "01a2b3c4"}) == Join()
    assert Listener().news(f"{device}/status", {"margin": 7, "batteryLevel": 61.5}) == BatteryLevel(61.5)
    assert Listener().news(f"{device}/status", {"externalPowerSource": True, "batteryLevel": 0}).external_power
    stack = Listener(**THINGS_STACK)
    uplink = stack.news(*things_stack_uplink(1, 60, last_battery_percentage={"value": 90.5, "received_at": stamp(5)}))
    assert uplink.earlier_battery == BatteryLevel(90.5, stamp_s=EPOCH_S + 5)
    assert stack.news("v3/farm@ttn/devices/shed/join", {"end_device_ids": {"dev_eui": EUI}}) == Join()


@pytest.mark.parametrize(("application", "read"), [("farm", True), ("farm@ttn", True), ("farm@x", False), ("f", False)])
def test_the_tenant_may_be_left_out(application, read):
    assert bool(Listener(server="things-stack", application=application).news(*things_stack_uplink(1))) == read


@BOTH
def test_what_cannot_be_used_is_rejected_with_a_reason(options, uplink):
    listener, (topic, event) = Listener(**options), uplink(1)
    junk = [b"", b"{}", b"[]", b"\xff", b"\n$abc", b'{"x":' + b"[" * 10**5, json.dumps(uplink(-1)[1]).encode()]
    assert not any(listener.read(topic, payload) for payload in junk)
    assert not listener.read(topic, json.dumps(event).encode(), retained=True)
    assert not listener.news(*uplink(1, eui=OTHER_EUI))
    assert listener.reasons == ["malformed"] * len(junk) + ["retained"]


@pytest.mark.parametrize(("server_ahead_s", "expires_in_s"), [(-1e9, 3600), (500, 4100)])
def test_a_chirpstack_command_expires_but_never_early(server_ahead_s, expires_in_s):
    listener = Listener(sensor={"id": EUI.upper()})
    listener.news(*chirpstack_uplink(1, server_ahead_s))
    topic, payload = listener.command(IntervalRequest(0, 600, 3600), EPOCH_S)
    command = json_format.Parse(payload, integration.DownlinkCommand())
    assert topic == f"application/{APPLICATION}/device/{EUI}/command/down"
    assert (command.dev_eui, command.f_port, command.data.hex()) == (EUI, 85, "ff035802")
    assert command.expires_at.seconds == EPOCH_S + expires_in_s


def test_a_things_stack_command_replaces_the_queue_of_the_device_by_its_name():
    listener = Listener(model="dragino-lht65", server="things-stack", application="farm")
    listener.news(*things_stack_uplink(1))
    topic, payload = listener.command(IntervalRequest(0, 600, 3600), EPOCH_S)
    assert topic == "v3/farm@ttn/devices/shed/down/replace"
    assert json.loads(payload) == {"downlinks": [{"f_port": 1, "frm_payload": "AQACWA==", "priority": "NORMAL"}]}


def test_the_models_write_twenty_minutes_as_their_makers_do():
    commands = {name: model.command(1200).hex() for name, model in shipped_models().items()}
    assert commands == {
        "milesight-em300": "ff03b004",
        "milesight-em300-cl": "ff8e001400",
        "milesight-am100": "ff03b004",
        "dragino-lht65": "010004b0",
    }


def test_a_command_for_a_chirpstack_before_4_6_has_no_field_that_it_would_refuse():
    listener = Listener()
    listener.news(*chirpstack_uplink(1, rxInfo=[{"rssi": -90, "time": stamp(0)}]))
    _, payload = listener.command(IntervalRequest(0, 600, 3600), EPOCH_S)
    assert list(json.loads(payload)) == ["devEui", "confirmed", "fPort", "data"]


def test_the_servers_own_time_is_preferred_to_a_gateways():
    assert Listener().news(*chirpstack_uplink(1, 60, time="1980-01-06T00:00:18Z")).stamp_s == EPOCH_S + 60


def test_chirpstack_3_is_refused_by_name():
    listener = Listener()
    event = {"applicationID": "7", "devEUI": "JOEkAAAAAAE=", "fCnt": 3, "fPort": 85, "data": "AQ=="}
    assert listener.news(chirpstack_uplink(3)[0], event | {"rxInfo": [{"rssi": -90, "loRaSNR": 7}]}) is None
    assert "ChirpStack 3" in listener.detail


@pytest.mark.parametrize(
    ("options", "event", "has_data"),
    [
        ({}, chirpstack_uplink(1, fPort=0, data="", object={"level": 0}), False),
        ({}, (chirpstack_uplink(1)[0], chirpstack_uplink(1, object={"level": 0})[1] | {"data": ""}), False),
        ({}, chirpstack_uplink(1, data=None, object={"level": 4}), True),
        (THINGS_STACK, things_stack_uplink(1, f_port=0, frm_payload="", decoded_payload={"level": 0}), False),
        (THINGS_STACK, things_stack_uplink(1, f_port=0, rx_metadata=None, decoded_payload={"level": 4}), True),
    ],
)
def test_a_codecs_output_is_data_only_where_an_export_has_left_the_payload_out(options, event, has_data):
    assert Listener(**options).news(*event).has_data == has_data


@pytest.mark.parametrize(
    ("options", "uplink", "key"),
    [({}, chirpstack_uplink, "object"), (THINGS_STACK, things_stack_uplink, "decoded_payload")],
)
def test_the_decoded_payload_gives_the_reading_and_the_battery_level(options, uplink, key):
    listener = Listener(**options)
    assert listener.news(*uplink(1, **{key: {"battery": 64, "probes": [None, 4]}})).battery.number == 64
    assert listener.message.reading == b'{"battery": 64, "probes": [null, 4]}'
    assert listener.news(*uplink(2)).battery is None
    assert listener.message.reading == b"01 75 64 03 67 10 01 04 68 71"


def test_a_status_with_no_level_leaves_the_decoded_one_alone():
    status = f"application/{APPLICATION}/device/{EUI}/event/status"
    assert Listener().news(status, {"batteryLevelUnavailable": True}) is None


@pytest.mark.parametrize("sensor_id", ["shed", "farm.shed"])
@pytest.mark.parametrize("eui", ["", "0" * 16])
def test_a_device_with_no_dev_eui_goes_by_its_device_id(sensor_id, eui):
    listener = Listener(sensor={"id": sensor_id}, **THINGS_STACK)
    assert listener.news(*things_stack_uplink(7, eui=eui)).counter == 7


@BOTH
@pytest.mark.parametrize("prefix", ["site/a/", "site/a"])
def test_a_prefix_goes_before_every_topic(options, uplink, prefix):
    listener, (topic, event) = Listener(topic_prefix=prefix, **options), uplink(1)
    assert listener.news(f"site/a/{topic}", event).counter == 1
    assert listener.command(IntervalRequest(0, 600, 3600), EPOCH_S)[0].startswith(f"site/a/{topic[:12]}")


@pytest.mark.parametrize(
    ("applications", "levels"), [(["a@ttn", "b@ttn"], ["a@ttn", "b@ttn"]), (["a@ttn", "b"], ["+"])]
)
def test_no_two_subscriptions_overlap(applications, levels):
    subscriptions = ThingsStack(applications, "x/").subscriptions
    assert subscriptions == [f"x/v3/{level}/devices/+/{kind}" for level in levels for kind in ("up", "join")]


def test_the_signal_is_that_of_the_gateway_with_the_best_snr_and_not_the_loudest():
    gateways = [{"rssi": -88, "snr": -11.5}, {"rssi": -104, "snr": 4.25}]
    for news in (
        Listener().news(*chirpstack_uplink(1, rxInfo=gateways)),
        Listener(**THINGS_STACK).news(*things_stack_uplink(1, rx_metadata=gateways)),
    ):
        assert (news.rssi_dbm, news.snr_db) == (-104, 4.25)


@pytest.mark.parametrize(("rate", "factor"), [(0, 12), (3, 9), (5, 7), (6, None)])
def test_a_device_behind_a_relay_has_the_signal_and_rate_at_which_the_relay_heard_it(rate, factor):
    sent = {"modulation": {"lora": {"bandwidth": 125000, "spreadingFactor": 9}}}
    relayed = chirpstack_uplink(1, dr=3, txInfo=sent, relayRxInfo={"dr": rate, "rssi": -131, "snr": -16})
    news = Listener().news(*relayed)
    assert (news.rssi_dbm, news.snr_db, news.spreading_factor) == (-131, -16, factor)

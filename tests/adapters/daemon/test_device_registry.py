"""Which devices a LoRaWAN cell holds, and what they are called."""

import json
from pathlib import Path

import pytest

from aoi_adapters.config import schema
from aoi_adapters.config.lorawan import server_of
from aoi_adapters.daemon.device_registry import DeviceRegistry
from aoi_adapters.state import known_devices
from aoi_adapters.state.checkpoint import CorruptError, NewerVersionError
from tests.lorawan import EUI, OTHER_EUI, chirpstack_uplink, config, things_stack_uplink

RELEASED = Path(__file__).parents[1] / "state/released"
WATCH_ALL = {"max_mean_age": "2h"}
NEW_EUI = "70b3d50000000007"
VERSION_1 = b'{"version":1,"devices":{"abp":{"application":"farm@ttn","ids":["farm.abp","abp"],"name":"abp"}}}\n'


def heard(loaded, uplink, name=None):
    topic, event = uplink
    if name is not None:
        event["deviceInfo"]["deviceName"] = name
    return server_of(loaded.settings.lorawan).read(topic, json.dumps(event).encode())


def with_one_added():
    loaded = config(watch_all=WATCH_ALL)
    registry = DeviceRegistry(loaded, {})
    assert registry.add(heard(loaded, chirpstack_uplink(0, eui=NEW_EUI), "Pump\nhouse"))
    return registry


def test_a_device_that_is_heard_is_added_by_name_and_is_never_steered():
    listed, added = with_one_added().plan().sensors
    assert listed.steering is not None
    assert (added.id, added.name, added.limit_slots, added.steering) == (NEW_EUI, "Pump house", 72_000, None)


@pytest.mark.parametrize(
    "lorawan",
    [{}, {"watch_all": WATCH_ALL | {"ignore": [NEW_EUI.upper()]}}, {"watch_all": WATCH_ALL, "application": "other"}],
    ids=["watch_all is off", "it is ignored", "its application is gone"],
)
def test_a_device_is_forgotten_when_the_config_leaves_it_out(lorawan):
    registry = DeviceRegistry(config(**lorawan), with_one_added().known)
    assert (registry.plan().ids, registry.known) == ([EUI], {})


@pytest.mark.parametrize("typed", [NEW_EUI.upper(), "70-B3-D5-00-00-00-00-07"])
def test_a_device_that_is_listed_later_is_in_the_cell_once_and_keeps_its_id_and_name(typed):
    loaded = config(watch_all=WATCH_ALL, sensor={"id": typed})
    (sensor,) = DeviceRegistry(loaded, with_one_added().known).plan().sensors
    assert (sensor.id, sensor.name, sensor.limit_slots) == (NEW_EUI, "Pump house", 18_000)


@pytest.mark.parametrize("typed", [OTHER_EUI, OTHER_EUI.lower(), EUI], ids=["as it was", "retyped", "only watched"])
def test_a_device_that_an_earlier_release_listed_in_capitals_keeps_them(typed):
    known = known_devices.decode((RELEASED / "a995d44-lorawan-steered/devices.json").read_bytes())
    ids = DeviceRegistry(config(watch_all=WATCH_ALL, sensor={"id": typed}), known).plan().ids
    assert sorted(ids) == sorted([EUI, OTHER_EUI])


def test_an_entry_by_device_id_keeps_the_id_in_the_cell_and_follows_the_device_id_to_new_hardware():
    things_stack = {"server": "things-stack", "application": "farm", "watch_all": WATCH_ALL}
    watching, listing = config(**things_stack), config(sensor={"id": "shed"}, **things_stack)
    registry = DeviceRegistry(watching, {})
    registry.add(heard(watching, things_stack_uplink(0, eui=NEW_EUI)))
    registry = DeviceRegistry(listing, registry.known)
    assert (registry.plan().ids, registry.event_ids()) == ([NEW_EUI], ["shed"])

    registry.note(NEW_EUI, heard(listing, things_stack_uplink(0, eui=EUI)))
    topic, event = things_stack_uplink(0, eui=NEW_EUI)
    registry.add(heard(listing, (topic.replace("shed", "barn"), event)))
    assert DeviceRegistry(listing, registry.known).plan().ids == [NEW_EUI, "farm.barn"]


@pytest.mark.parametrize(("own", "shown"), [({}, "Barn"), ({"name": "Mine"}, "Mine")])
def test_the_servers_latest_name_serves_unless_the_config_has_one(own, shown):
    loaded = config(sensor=own)
    registry = DeviceRegistry(loaded, {})
    for name in ("Shed", "Barn", ""):
        registry.note(EUI, heard(loaded, chirpstack_uplink(0), name))
    assert registry.plan().sensors[0].name == shown


@pytest.mark.parametrize("lorawan", [{}, {"watch_all": WATCH_ALL}], ids=["no watch_all", "a full cell"])
def test_the_latest_devices_that_are_left_out_are_reported(monkeypatch, lorawan):
    loaded = config(**lorawan)
    monkeypatch.setattr(schema, "MAX_SENSORS", 1)
    registry = DeviceRegistry(loaded, {})
    for number in range(150):
        assert not registry.add(heard(loaded, chirpstack_uplink(0, eui=f"{number:016x}")))
    assert registry.unlisted == {f"{number:016x}": "Shed" for number in range(50, 150)}


@pytest.mark.parametrize(("application", "sensor_id"), [("farm", "shed"), (["farm", "mill"], "farm.shed")])
def test_a_device_id_is_made_unique_among_several_applications(application, sensor_id):
    loaded = config(server="things-stack", application=application, watch_all=WATCH_ALL)
    registry = DeviceRegistry(loaded, {})
    registry.add(heard(loaded, things_stack_uplink(0, eui="")))
    assert registry.plan().ids == [EUI, sensor_id]


def test_the_file_of_version_1_opens_and_is_written_the_same():
    assert b"".join(known_devices.pieces(known_devices.decode(VERSION_1))) == VERSION_1


@pytest.mark.parametrize(
    ("content", "error"), [(VERSION_1[:40], CorruptError), (VERSION_1.replace(b":1,", b":2,"), NewerVersionError)]
)
def test_a_damaged_or_newer_file_is_told_apart(content, error):
    with pytest.raises(error):
        known_devices.decode(content)


RULES = [
    {"tags": {"room": "cold", "row": "4"}, "max_age": "30m"},
    {"profile": "em300-th [EU*", "max_mean_age": "20m", "battery_low_v": 2.6},
]


def described(loaded, profile, tags, eui=NEW_EUI):
    topic, event = chirpstack_uplink(0, eui=eui)
    event["deviceInfo"] |= {"deviceProfileName": profile, "tags": tags}
    return heard(loaded, (topic, event))


def settings_of(registry):
    sensor = registry.plan().sensors[-1]
    return sensor.limit_slots, sensor.max_age_slots, sensor.battery_low_v


@pytest.mark.parametrize(
    ("profile", "tags", "settings"),
    [
        ("EM300-TH [EU868]", {"room": "cold", "row": "4", "by": "Ann"}, (72_000, 18_000, None)),
        ("EM300-TH [EU868]", {"room": "cold"}, (12_000, None, 2.6)),
        ("EM300-TH", {}, (72_000, None, None)),
    ],
)
def test_the_first_rule_that_matches_is_laid_over_watch_all_and_outlasts_a_restart(profile, tags, settings):
    loaded = config(watch_all=WATCH_ALL | {"rules": RULES})
    registry = DeviceRegistry(loaded, {})
    registry.add(described(loaded, profile, tags))
    saved = known_devices.decode(b"".join(known_devices.pieces(registry.known)))
    assert settings_of(registry) == settings_of(DeviceRegistry(loaded, saved)) == settings


def test_a_device_follows_its_tags_but_an_event_that_names_none_changes_nothing():
    loaded = config(watch_all=WATCH_ALL | {"rules": RULES})
    registry = DeviceRegistry(loaded, with_one_added().known)
    registry.note(NEW_EUI, described(loaded, "", RULES[0]["tags"]))
    registry.changed = False
    registry.note(NEW_EUI, heard(loaded, chirpstack_uplink(1, eui=NEW_EUI, deviceInfo=None)))
    assert (settings_of(registry), registry.changed) == ((72_000, 18_000, None), False)
    registry.note(NEW_EUI, described(loaded, "", {}))
    assert (settings_of(registry), registry.changed) == ((72_000, None, None), True)


@pytest.mark.parametrize(("own", "volts"), [({}, 2.6), ({"battery_low_v": 3}, 3)])
def test_a_listed_device_keeps_its_own_limits_and_takes_only_its_rules_voltage(own, volts):
    loaded = config(watch_all=WATCH_ALL | {"rules": RULES}, sensor=own)
    registry = DeviceRegistry(loaded, {})
    registry.note(EUI, described(loaded, "EM300-TH [EU868]", {}, EUI))
    assert settings_of(registry) == (18_000, None, volts)

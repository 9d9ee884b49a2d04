"""The `lorawan` section."""

import pytest

from aoi_adapters.errors import InputError
from tests.lorawan import EUI, config

OWN = {"port": 3, "prefix": "80", "value_bytes": 1, "byte_order": "big", "min_interval_s": 10, "max_interval_s": 255}


def test_the_slot_is_fine_unless_given_and_ids_stay_as_typed():
    for sections, limit_slots in [
        ({}, 9000),
        ({"slot": {"offline_after_slots": 9}}, 9000),
        ({"slot": {"duration_s": 60}}, 15),
    ]:
        loaded = config(900, sensor={"id": "0012340000000E01"}, sections=sections)
        assert (loaded.plan.ids, loaded.plan.limit_slots[0], loaded.warnings) == (["0012340000000E01"], limit_slots, [])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sensor": {"id": "s1"}}, "sensors[0].id: expected a DevEUI"),
        ({"sections": {"sensors": [{"id": one, "max_mean_age_s": 9} for one in (EUI, EUI.upper())]}}, "duplicate id"),
        ({"model": "milesight-em30"}, "did you mean milesight-em300?"),
        ({"server": "chirpstak"}, "did you mean chirpstack?"),
        ({"application": "a/#"}, "lorawan.application"),
        ({"application": ["a", "A"]}, "listed twice"),
        ({"topic_prefix": "a/+/"}, "lorawan.topic_prefix"),
        ({"watch_all": {"max_mean_age": "30d"}}, "lorawan.watch_all.max_mean_age"),
        ({"watch_all": {"max_mean_age": "2h", "ignore": ["shed"]}}, "ignore[0]: expected a DevEUI"),
        ({"watch_all": {"max_mean_age": "2h", "ignore": [EUI]}}, "is also under sensors"),
        ({"watch_all": {"max_age": "2h", "rules": [{"max_age": "1h"}]}}, "rules[0]: give a profile or tags"),
        ({"watch_all": {"max_age": "2h", "rules": [{"profile": "a", "max_age": "999d"}]}}, "rules[0].max_age"),
        ({"watch_all": {"max_age": "2h", "battery_low_v": 2600}}, "battery_low_v: must be from 0.5 to 60"),
        ({"min_interval_s": 70_000}, "lorawan.min_interval_s: is more than the 64,800 s"),
        ({"sensor": {"first_interval_s": 5}}, "sensors[0].first_interval_s: a milesight-em300 can be set to between"),
        ({"models": {"own": OWN | {"prefix": "8"}}}, "lorawan.models.own.prefix"),
        ({"models": {"own": OWN | {"max_interval_s": 256}}}, "does not fit"),
        ({"models": {"own": OWN | {"min_interval_s": 300}}}, "no whole number of units"),
        ({"sections": {"slot": {"clock": "gateway"}}}, "slot.clock"),
        ({"sections": {"lorawan": None, "radio": {"profile": "cc2650", "packet_bytes": 9}}}, "sensors[0].model"),
    ],
)
def test_a_mistake_is_named(options, cause):
    with pytest.raises(InputError) as error:
        config(**options)
    assert cause in str(error.value)


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"limit_s": 10}, "cannot be met"),
        ({"sensor": {"max_age": "50s"}}, "cannot be kept"),
        ({"server": "things-stack", "sensor": {"id": EUI[1:]}}, "a DevEUI has 16 digits"),
        ({"server": "things-stack", "application": ["farm", "mill"]}, "serves only the application that logs in"),
        ({"watch_all": {"max_age": "2h", "rules": [{"profile": "EM*"}, {"profile": "EM300"}]}}, "rules[1], so put"),
        ({"model": None}, "none is steered"),
        ({"application": "orchard"}, "UUID"),
        ({"sensor": {"wakes": "to_send"}}, "no effect"),
        ({"sections": {"mqtt": {}}}, "no mqtt.url"),
    ],
)
def test_what_is_unlikely_to_be_meant_gets_one_warning(options, warning):
    (given,) = config(**options).warnings
    assert warning in given

import json
from datetime import date

import jsonschema
import pytest
import yaml

from aoi_adapters.cli.json_schemas import schema_text
from aoi_adapters.errors import InputError
from tests.adapters.config.test_config import CLEAN, parse


def with_limit(entry):
    return CLEAN.replace("max_mean_age_s: 2.5", entry)


@pytest.mark.parametrize("key", ["max_mean_age", "max_mean_age_s"])
@pytest.mark.parametrize(
    ("text", "seconds"),
    [("0.5s", 0.5), ("500ms", 0.5), ("15m", 900), ("15 min", 900), ("2 Hours", 7200), ("1d", 86400), ("1h30m", 5400)],
)
def test_a_limit_may_be_a_duration(key, text, seconds):
    assert parse(with_limit(f"{key}: {text}")).plan.limit_slots[1] == seconds * 10


def test_every_key_in_seconds_takes_a_duration():
    text = CLEAN.replace("0.1", "100ms") + "mqtt: {keepalive_s: 1m}\nstate: {checkpoint_interval_s: 1h}\n"
    settings = parse(text).settings
    assert (settings.slot_s, settings.mqtt.keepalive_s, settings.state.checkpoint_interval_s) == (0.1, 60, 3600)
    jsonschema.validate(yaml.safe_load(text + "publish_state: {}"), json.loads(schema_text("config-file")))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("max_mean_age: 15", "max_mean_age: expected a number and a unit, such as 90s, 15m, 2h or 1d, not '15'"),
        ("max_mean_age: 15 months", "expected a number and a unit"),
        (f"max_mean_age: {'1111s' * 19}x", "expected a number and a unit"),
        ("max_mean_age: -15m", "expected a number and a unit"),
        ("max_mean_age: '1,5h'", "use a decimal point"),
        ("max_mean_age_min: 15", "put the unit in the value, as in `max_mean_age: 15min`"),
        ("max_mean_age_hours: 2", "as in `max_mean_age: 2hours`"),
        ("max_mean_age_slots: 15m", "expected a finite number with no unit"),
        ("max_mean_age: 15m, max_mean_age_s: 900", "give exactly one"),
        ("max_mean_age: 10ms", r"max_mean_age: is 0.1 slots"),
        ("max_mean_age: 1m, battery_replaced: 01/03/2026", "expected a date as YEAR-MONTH-DAY"),
    ],
)
def test_a_doubtful_duration_or_date_is_refused(entry, message):
    with pytest.raises(InputError, match=message):
        parse(with_limit(entry))


def test_a_name_and_a_date_reach_the_plan():
    sensor = parse(with_limit("max_mean_age: 1m, name: '0012 <b>', battery_replaced: 2026-03-01")).plan.sensors[1]
    assert (sensor.name, sensor.battery_replaced) == ("0012 <b>", date(2026, 3, 1))


def test_a_battery_that_is_replaced_in_the_future_is_warned_of():
    config = parse(with_limit("max_mean_age: 1m, battery_replaced: 2262-01-01"))
    assert config.warnings == ["battery_replaced is in the future for 's2'"]

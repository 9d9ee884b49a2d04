"""`aoictl init` on saved events."""

import json

import numpy as np
import pytest

from aoi_adapters.cli.aoictl import app as aoictl
from aoi_adapters.config import load_config
from tests.adapters.cli.test_aoictl import invoke
from tests.lorawan import EUI, chirpstack_uplink, history_of, things_stack_uplink

FORMS = {
    "lines": lambda events: "\n".join(json.dumps(event) for _, event in events).encode(),
    "topics": lambda events: "\r\n".join(f"{topic} {json.dumps(event)}" for topic, event in events).encode("utf-16"),
    "list, newest first": lambda events: json.dumps([event for _, event in events[::-1]], indent=2).encode(),
    "wrapped and cut short": lambda events: (
        "".join(f'{{"result":{json.dumps(one)}}}\n' for _, one in events).encode() + b'{"res'
    ),
}


def init(tmp_path, content, *options):
    (tmp_path / "events").write_bytes(content)
    return invoke(aoictl, "init", tmp_path / "cell.yaml", "--events", tmp_path / "events", *options)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("server", "uplink"), [("chirpstack", chirpstack_uplink), ("things-stack", things_stack_uplink)]
)
def test_saved_events_become_a_config_that_only_watches(tmp_path, form, server, uplink):
    assert init(tmp_path, FORMS[form]([uplink(n, 600 * n) for n in (0, 1, 1, 2, 4)])).exit_code == 0
    loaded = load_config(tmp_path / "cell.yaml")
    (sensor,), lorawan = loaded.settings.sensors, loaded.settings.lorawan
    assert (sensor.id, sensor.model) == (EUI, "milesight-em300")
    assert (lorawan.server, lorawan.downlinks_per_day, loaded.warnings) == (server, 0, [])
    assert "every 10 min, 25% lost, mean age 7.5 min" in loaded.path.read_text()


def test_a_devices_name_stays_a_comment(tmp_path):
    topic, event = chirpstack_uplink(1)
    event["deviceInfo"]["deviceName"] = "温度\ncell: other\u2028x: \x1b[2J"
    init(tmp_path, FORMS["lines"]([(topic, event)]))
    assert load_config(tmp_path / "cell.yaml").cell.startswith("lorawan-")


def test_two_servers_need_a_choice(tmp_path):
    content = FORMS["lines"]([chirpstack_uplink(1), things_stack_uplink(1, eui="00" * 8)])
    assert "choose with --application" in init(tmp_path, content).output
    init(tmp_path, content, "--application", "farm@ttn")
    assert load_config(tmp_path / "cell.yaml").settings.lorawan.application == "farm@ttn"


@pytest.mark.parametrize(
    ("content", "cause"), [(b"", "holds no uplink"), (b"\n{'a': 1}", "events:2: not a JSON event")]
)
def test_a_file_with_no_events_writes_nothing(tmp_path, content, cause):
    result = init(tmp_path, content)
    assert result.exit_code == 2
    assert cause in result.output
    assert not (tmp_path / "cell.yaml").exists()


def written(tmp_path, product, times_s):
    events = [chirpstack_uplink(counter, time_s) for counter, time_s in enumerate(times_s)]
    for _, event in events:
        event["deviceInfo"]["deviceProfileName"] = product
    init(tmp_path, FORMS["lines"](events))
    return load_config(tmp_path / "cell.yaml").settings.sensors[0]


def test_a_door_gets_no_model_and_a_limit_that_it_can_keep(tmp_path):
    door = written(tmp_path, "EM300-TH", [28_800 * n + late_s for n in range(9) for late_s in (0, 20)])
    assert door.model is None
    assert door.max_mean_age > 14_400
    assert door.max_age > 3 * 86400, "it may be shut for a weekend"


@pytest.mark.parametrize(
    ("product", "model"),
    [("Milesight EM300-CL", "milesight-em300-cl"), ("EM300-DI", None), ("EM300", None), ("AM103 or LHT65", None)],
)
def test_a_model_is_written_only_when_it_is_certain(tmp_path, product, model):
    assert written(tmp_path, product, [0, 600, 1200]).model == model


def test_two_configs_can_run_side_by_side(tmp_path):
    loaded = []
    for folder in (tmp_path / "north", tmp_path / "south"):
        folder.mkdir()
        init(folder, FORMS["lines"]([chirpstack_uplink(1)]))
        loaded.append(load_config(folder / "cell.yaml"))
    assert loaded[0].state_dir != loaded[1].state_dir
    assert loaded[0].listen != loaded[1].listen


def test_several_applications_and_devices_with_no_dev_eui_are_all_listed(tmp_path):
    events = [things_stack_uplink(1), things_stack_uplink(1, eui=""), things_stack_uplink(1, eui="")]
    events[2][1]["end_device_ids"]["application_ids"]["application_id"] = "mill"
    init(tmp_path, FORMS["lines"](events), "--topic-prefix", "site/")
    loaded = load_config(tmp_path / "cell.yaml")
    assert loaded.plan.ids == [EUI, "farm.shed", "mill.shed"]
    assert (loaded.settings.lorawan.application, loaded.settings.lorawan.topic_prefix) == (["farm", "mill"], "site/")


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (f"{EUI[1:]},600,1,7,3", "is not a DevEUI"),
        (",600,1,7,3", "device is empty"),
        ("2.41E+15,600,1,7,3", "rounded by a spreadsheet"),
        (f"{EUI},noon,1,7,3", "time_s must be"),
        (f"{EUI},600,-1,7,3", "frame_counter must be"),
        (f"{EUI},600,1,7.5,3", "sf must be"),
        (f"{EUI},600,1,7,3..5", "snr_db must be"),
    ],
)
def test_a_bad_cell_in_any_column_is_refused_with_its_line(tmp_path, row, cause):
    result = init(tmp_path, f"device,time_s,frame_counter,sf,snr_db\n{EUI},0,0,SF7BW125,n/a\n{row}\n".encode())
    assert result.exit_code == 2
    assert "events:3: " in result.output
    assert cause in result.output


def test_with_half_lost_the_limits_are_kept_in_the_month_that_follows(tmp_path):
    counters = np.flatnonzero(np.random.default_rng(3).random(33 * 96) < 0.5)
    rows = (f"{EUI},{900 * counter},{counter}" for counter in counters[counters < 3 * 96])
    init(tmp_path, "\n".join(["device,time_s,frame_counter", *rows]).encode())
    (sensor,), month = load_config(tmp_path / "cell.yaml").settings.sensors, history_of(counters.tolist(), 900)
    assert month.mean_age_s < sensor.max_mean_age < 3 * month.mean_age_s
    assert month.longest_gap_s < sensor.max_age < 30 * 900


def test_each_profile_gets_a_rule_that_all_its_devices_keep(tmp_path):
    events = []
    for number, (profile, interval_s) in enumerate([("TH [v2]", 600), ("th [V2]", 3600), ("*", 60), ("Meter", 86400)]):
        for counter in range(12):
            events.append(chirpstack_uplink(counter, counter * interval_s, eui=f"{number + 1:016x}"))
            events[-1][1]["deviceInfo"]["deviceProfileName"] = profile
    init(tmp_path, FORMS["lines"](events))
    loaded = load_config(tmp_path / "cell.yaml")
    rules, (_, hourly, quick, daily) = loaded.settings.lorawan.watch_all.rules, loaded.settings.sensors
    assert [(rule.profile, rule.max_mean_age, rule.max_age) for rule in rules] == [
        (profile, sensor.max_mean_age, sensor.max_age)
        for profile, sensor in [("Meter", daily), ("TH [v2]", hourly), ("*", quick)]
    ]
    assert loaded.warnings == []

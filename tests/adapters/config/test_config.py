import codecs
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aoi_adapters.config import load_config, parse_config
from aoi_adapters.daemon.broker_discovery import embedded_broker_url
from aoi_adapters.errors import InputError, UserError
from aoi_adapters.mqtt.embedded_broker import free_port

CLEAN = """\
cell: plant-a
slot: {duration_s: 0.1}
radio:
  subchannels: 4
  bandwidth_hz: 180000
  packet_bytes: 600
  max_power_dbm: 14
sensors:
  - {id: süd, max_mean_age_slots: 4}
  - {id: s2, max_mean_age_s: 2.5, max_power_dbm: 0}
"""


def parse(text):
    return parse_config(text, Path("cell.yaml"))


def test_defaults_limits_in_seconds_and_a_sensors_own_radio():
    config = parse(CLEAN)
    plan = config.plan
    assert (plan.policy, plan.solver, plan.timing.clock, config.listen) == (
        "adaptive",
        "auto",
        "timer",
        ("127.0.0.1", 9650),
    )
    assert plan.limit_slots.tolist() == [4, 25]
    assert [(one.radio.max_power_dbm, one.radio.airtime_s) for one in plan.sensors] == [(14, 0.1), (0, 0.1)]


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("180000", "180e3").encode(),
        CLEAN.replace("180000", "'180_000'").encode(),
        CLEAN.replace("600", "0600").encode(),
        ("---\nmqtt:\n" + CLEAN + "...\n").encode(),
        ("x-slow: &slow {max_mean_age_s: 2.5}\n" + CLEAN.replace("max_mean_age_s: 2.5", "<<: *slow")).encode(),
    ],
    ids=range(11),
)
def test_a_file_means_the_same_however_it_was_saved(tmp_path, data):
    (tmp_path / "cell.yaml").write_bytes(data)
    assert load_config(tmp_path / "cell.yaml").plan == parse(CLEAN).plan


@pytest.mark.parametrize("typed", ["0012", "no", "1.10", "10:11:22:33:44:55", "1e3", "null", "0x1F", "2024-01-02"])
def test_an_id_stays_as_typed(typed):
    assert parse(CLEAN.replace("s2", typed)).plan.ids[1] == typed


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bandwidth_hz", "bandwith_hz", ":5: radio: unknown key 'bandwith_hz'; did you mean bandwidth_hz?"),
        ("  packet_bytes: 600\n", "", ":3: radio.packet_bytes: required"),
        ("600", "600\n  packet_bytes: 60", ":7: duplicate key 'packet_bytes', first on line 6"),
        ("s2", "süd", ":10: sensors[1].id: duplicate id 'süd'"),
        ("180000", ".inf", ":5: radio.bandwidth_hz: expected a finite number"),
        ("180000", "1e999", "expected a finite number"),
        ("180000", "180,000", "no thousands separator"),
        ("2.5", "2,5", "write decimals with a point"),
        ("subchannels: 4", "subchannels: 4.5", "expected a whole number"),
        ("subchannels: 4", "subchannels: 513", "must be from 1 to 512"),
        ("s2", "a/b", ":10: sensors[1].id: 'a/b' cannot be part of an MQTT topic"),
        ("s2", '"a\\e[2J"', "'a\\x1b[2J' cannot be part"),
        ("s2", "'*'", "NATS"),
        ("plant-a", "plant a", ":1: cell: 'plant a' cannot be part"),
        ("2.5", "0.05", "max_mean_age_s: is 0.5 slots"),
        ("2.5", "2.5, max_mean_age_slots: 3", "exactly one of"),
        ("max_power_dbm: 0", "min_power_dbm: 15", "sensors[1]: no power level"),
        ("0.1}", "0.1, clock: lock}", "did you mean lockstep?"),
        ("0.1}", "0.1, report_window_s: 0.1}", "must be shorter"),
        ("600", "60000000", "bit/s/Hz"),
        ("radio:", "policy: {name: dpp}\nradio:", "policy.v: the dpp policy needs v"),
        ("radio:\n  subchannels: 4", "policy: {solver: exhaustive}\nradio:\n  subchannels: 40", "use auto"),
        ("radio:", "http: {listen: nowhere}\nradio:", "http.listen: expected HOST:PORT"),
        ("radio:", "mqtt: {url: 'http://a'}\nradio:", "mqtt.url: expected mqtt://"),
        ("radio:", "mqtt: {url: 'mqtt://a', tls: {ca_file: x}}\nradio:", "must begin with mqtts://"),
        ("  subchannels", "\tsubchannels", "not tabs"),
        ("radio:", "---\nradio:", "second YAML document"),
        ("plant-a", "[" * 20 + "]" * 20, "levels deep"),
        ("plant-a", "[" * 100_000, "nest"),
        ("plant-a", "&a [*a]", "no complete anchor"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_named_with_its_place(old, new, message):
    with pytest.raises(InputError) as refusal:
        parse(CLEAN.replace(old, new))
    assert message in str(refusal.value)


def test_an_alias_bomb_is_refused():
    bomb = "x-0: &n0 [a, a]\n" + "".join(f"x-{n + 1}: &n{n + 1} [{f'*n{n}, ' * 9}]\n" for n in range(12))
    with pytest.raises(InputError, match="once aliases are expanded"):
        parse(bomb + CLEAN)


def test_a_legacy_code_page_and_a_huge_file_are_refused(tmp_path):
    path = tmp_path / "cell.yaml"
    for data, message in ((CLEAN.encode("cp1252"), ":9: not valid UTF-8"), (b" " * (9 << 20), "limit of 8 MiB")):
        path.write_bytes(data)
        with pytest.raises(InputError, match=message):
            load_config(path)


@pytest.mark.parametrize(
    "mqtt",
    [
        "{url: 'mqtt://u:hunter2@a'}",
        "{password: hunter2}",
        "{url: 'mqtt://a', username: u, password_env: hunter2}",
        "{a: 'hunter2",
    ],
)
def test_no_error_repeats_a_secret(mqtt):
    with pytest.raises(InputError) as refusal:
        parse(f"{CLEAN}mqtt: {mqtt}\n").access()
    assert "hunter2" not in str(refusal.value)


def test_a_password_comes_from_a_file_or_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("SECRET", "from env")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    (tmp_path / "pw").write_bytes(b"from file\r\n")
    for source, password in (
        ("password_env: SECRET", "from env"),
        ("password_file: $CREDENTIALS_DIRECTORY/pw", "from file"),
    ):
        access = parse(f"{CLEAN}mqtt: {{url: 'mqtt://a', username: u, {source}}}").access()
        assert access.password == password
        assert password not in repr(access)


def test_limits_that_cannot_fit_are_a_warning():
    crowded = CLEAN.replace("subchannels: 4", "subchannels: 1").replace("slots: 4", "slots: 1")
    assert "cannot fit" in parse(crowded).warnings[0]
    assert parse(CLEAN).warnings == []


@given(
    st.binary(max_size=40) | st.text("[]{}:,-&*!|>'\"#?\n 0e.", max_size=12).map(str.encode),
    st.integers(0, len(CLEAN)),
    st.integers(0, 300),
)
def test_any_bytes_give_a_config_or_a_message(tmp_path, junk, at, length):
    clean = CLEAN.encode()
    (tmp_path / "cell.yaml").write_bytes(clean[:at] + junk + clean[at + length :])
    try:
        outcome = load_config(tmp_path / "cell.yaml").plan.ids
    except InputError as error:
        outcome = str(error).startswith(str(tmp_path))
    assert outcome


def test_a_user_with_no_home_is_told_what_is_missing(monkeypatch):
    for name in ("HOME", "XDG_STATE_HOME", "STATE_DIRECTORY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("os.getuid", lambda: 61234)
    config = parse(CLEAN + f"http: {{listen: '127.0.0.1:{free_port()}'}}")
    with pytest.raises(InputError, match="this user has no home folder"):
        _ = config.state_dir
    with pytest.raises(UserError, match="start `aoictl run` first"):
        embedded_broker_url(config)

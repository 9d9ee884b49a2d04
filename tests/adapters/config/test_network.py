import json

import pytest

from aoi_adapters.config import parse_config
from aoi_adapters.errors import InputError
from tests.adapters.config.test_config import CLEAN, parse
from tests.processes import RADIO

LOGIN = {"url": "mqtts://a", "username": "u"}


@pytest.fixture
def load(tmp_path, monkeypatch):
    for name in ("UNSET", "CREDENTIALS_DIRECTORY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("SET", "value")

    def load(**sections):
        settings = {"cell": "a", "radio": RADIO, "sensors": [{"id": "s1", "max_mean_age_slots": 4}]}
        return parse_config(json.dumps(settings | sections), tmp_path / "cell.yaml")

    return load


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"state": {"dir": "$UNSET/x"}}, "state.dir: the environment variable 'UNSET' is not set"),
        ({"state": {"dir": "${SET:-default}"}}, "state.dir: .*'SET:-default'"),
        ({"state": {"dir": "~no-such-user/x"}}, "state.dir: there is no home folder '~no-such-user'"),
        ({"mqtt": {"url": "mqtt://${UNSET}:1883"}}, "mqtt.url: .*'UNSET'"),
        ({"mqtt": {"url": ["mqtt://a", "mqtt://$UNSET"]}}, "mqtt.url: .*'UNSET'"),
        ({"mqtt": LOGIN | {"username": "${UNSET}"}}, "mqtt.username: .*'UNSET'"),
        ({"mqtt": LOGIN | {"tls": {"ca_file": "$UNSET/ca.crt"}}}, "mqtt.tls.ca_file: .*'UNSET'"),
        ({"mqtt": LOGIN | {"password_file": "$CREDENTIALS_DIRECTORY/pw"}}, "'CREDENTIALS_DIRECTORY'.*systemd sets it"),
        ({"http": {"listen": "${UNSET}:9650"}}, "http.listen: .*'UNSET'"),
    ],
)
def test_an_unset_variable_is_refused_by_name(load, sections, cause):
    with pytest.raises(InputError, match=cause):
        _ = (config := load(**sections)).access(), config.state_dir


def test_what_is_set_is_expanded(load, tmp_path):
    mqtt = {"url": "mqtt://${SET}:1884", "username": "a-${SET}"}
    config = load(mqtt=mqtt, http={"listen": "$SET:80"}, state={"dir": "$SET/x"})
    assert (str(config.brokers[0]), config.access().username) == ("mqtt://value:1884", "a-value")
    assert (config.listen, config.state_dir) == (("value", 80), tmp_path / "value/x")


def test_a_dollar_stays_text_in_ids_logins_and_the_names_of_files_that_exist(load, tmp_path):
    (tmp_path / "pa$UNSET").write_text("$SET${UNSET}")
    mqtt = LOGIN | {"username": "$SET$UNSET", "password_file": "pa$UNSET", "client_id": "${SET}"}
    config = load(cell="${SET}", mqtt=mqtt, sensors=[{"id": "$UNSET", "max_mean_age_slots": 4}])
    assert (config.cell, config.settings.mqtt.client_id, config.plan.ids) == ("${SET}", "${SET}", ["$UNSET"])
    assert (config.access().username, config.access().password) == ("$SET$UNSET", "$SET${UNSET}")


def test_no_part_of_a_password_in_a_url_is_named_as_a_variable(load):
    with pytest.raises(InputError, match="must not hold a login") as refusal:
        load(mqtt={"url": "mqtt://me:pa$UNSET@a"})
    assert "UNSET" not in str(refusal.value)


@pytest.mark.parametrize(
    ("section", "url", "username"),
    [
        ("publish_state:", "mqtt://cell:1883", "controller"),
        ("publish_state: {}", "mqtt://cell:1883", "controller"),
        ("publish_state: {mqtt: {keepalive_s: 20}}", "mqtt://cell:1883", "controller"),
        ("publish_state: {mqtt: {username: state}}", "mqtt://cell:1883", "state"),
        ("publish_state: {home_assistant: yes, mqtt: {url: 'mqtt://ha.lan'}}", "mqtt://ha.lan:1883", None),
    ],
)
def test_state_goes_to_the_cells_broker_unless_it_has_its_own(section, url, username):
    access = parse(f"{CLEAN}mqtt: {{url: 'mqtt://cell', username: controller}}\n{section}").publishing_access()
    assert (str(access.brokers[0]), access.username) == (url, username)


def test_state_is_not_published_unless_asked_for():
    assert parse(CLEAN).publishing_access() is None


def test_a_mistake_in_the_second_broker_is_named_by_its_own_key():
    with pytest.raises(InputError, match=r":11: publish_state\.mqtt\.url: expected mqtt://"):
        parse(CLEAN + "publish_state: {mqtt: {url: ha.lan}}")

"""The adapter and the simulated server, held to what a real ChirpStack sent and accepted in `make chirpstack`."""

import base64
import gzip
import json
from pathlib import Path

import pytest

from aoi_adapters.config.lorawan import application_of
from aoi_controller.cell import Cell
from aoi_controller.events import IntervalRequest
from aoi_simulator.studies.steering import Trial
from aoi_simulator.world.class_a import Habits
from aoi_simulator.world.faults import Faults
from aoi_simulator.world.network_server import NetworkServer
from tests.lorawan import config

RUN = json.loads(gzip.decompress(Path(__file__).with_name("recorded.json.gz").read_bytes()))
PLAYED, MESSAGES = RUN["played"], RUN["messages"]
COLD_STORE, CELLAR, SILO, PUMP_HOUSE = PLAYED
MODEL = {"port": 85, "prefix": "ff03", "value_bytes": 2, "byte_order": "little"}
CONFIG = config(
    application=MESSAGES[0][1].split("/")[1],
    downlinks_per_day=0,
    models={"quick": MODEL | {"min_interval_s": 2, "max_interval_s": 60}},
    sections={"sensors": [{"id": eui, "max_mean_age_s": 4, "model": "quick"} for eui in PLAYED]},
)


def messages(*endings):
    return [(at_s, topic, body) for at_s, topic, body in MESSAGES if topic.endswith(endings)]


def adapter():
    settings = CONFIG.settings
    return application_of(settings.lorawan, settings.sensors, list(PLAYED), lambda *why: pytest.fail(str(why)))


@pytest.fixture(scope="module")
def shown():
    """Each device's readings, a second after the last event."""
    cell, application = Cell(CONFIG.plan), adapter()
    cell.poll(MESSAGES[0][0])
    for at_s, topic, body in messages("/up", "/join", "/status"):
        cell.poll(at_s)
        cell.catch_up()
        if message := application.read(topic, json.dumps(body).encode()):
            assert cell.receive(application.notice_of(message), at_s) is None
    cell.poll(end_s := MESSAGES[-1][0] + 1)
    cell.catch_up()
    readings = cell.readings(end_s)
    return {eui: {name: column[index] for name, column in readings.items()} for index, eui in enumerate(PLAYED)}


@pytest.mark.parametrize("eui", PLAYED)
def test_counts_and_ages_are_those_of_the_played_device(shown, eui):
    counts, age_s = PLAYED[eui]["counts"], MESSAGES[-1][0] + 1 - PLAYED[eui]["samples_at_s"][-1]
    assert {name: shown[eui][name] for name in counts} == counts
    assert shown[eui]["age_slots"] / 10 == pytest.approx(age_s, abs=0.6)


def test_signals_rates_and_batteries_are_those_of_the_played_devices(shown):
    assert (shown[COLD_STORE]["rssi_dbm"], shown[COLD_STORE]["snr_db"]) == (-103, 7.5)
    assert shown[SILO]["spreading_factor"] == 7
    assert (shown[CELLAR]["battery_percent"], shown[PUMP_HOUSE]["battery_percent"]) == (7, 50)


def test_a_command_is_still_written_as_the_one_that_the_device_decrypted():
    application, (sent_at_s, topic, accepted) = adapter(), messages(f"{COLD_STORE}/command/down")[0]
    _, up_topic, uplink = [one for one in messages(f"{COLD_STORE}/event/up") if one[0] < sent_at_s][-1]
    request = IntervalRequest(0, PLAYED[COLD_STORE]["commands"][0][1], valid_s=30)
    ours = application.command(request, application.read(up_topic, json.dumps(uplink).encode()), sent_at_s)
    assert ours[0] == topic
    assert json.loads(ours[1]) | {"expiresAt": accepted["expiresAt"]} == accepted
    assert json.loads(ours[1])["expiresAt"][:13] == accepted["expiresAt"][:13]


def fields_of(value, path=""):
    """The path and JSON type of each value."""
    if isinstance(value, dict):
        return {field for key, part in value.items() for field in fields_of(part, f"{path}.{key}") if key != "object"}
    if isinstance(value, list):
        return {field for part in value for field in fields_of(part, f"{path}[]")}
    return {(path, "number" if type(value) in (int, float) else type(value).__name__)}


def simulated(eui, epoch_s, **options):
    trial = Trial(CONFIG.settings, CONFIG.settings.sensors[list(PLAYED).index(eui)], **options)
    return NetworkServer(trial.lorawan, [trial.device()], epoch_s)


def test_the_simulated_server_sends_only_topics_and_fields_that_the_real_one_does():
    server = simulated(PUMP_HOUSE, 1.7e9, faults=Faults(reboot=0.1), habits=Habits(empty_frames_per_day=5000))
    events = [event for _ in range(100) for event in server.step()]
    ours = {field for topic, payload in events for field in fields_of(json.loads(payload), topic)}
    assert {topic.rpartition("/")[2] for topic, _ in events} == {"up", "join"}
    assert ours <= {field for _, topic, body in MESSAGES for field in fields_of(body, topic)}


@pytest.mark.parametrize("eui", [COLD_STORE, CELLAR])
def test_the_simulated_server_delivers_a_command_or_lets_it_expire_as_the_real_one_did(eui):
    sent_at_s, topic, command = messages(f"{eui}/command/down")[0]
    next_uplink_at_s = next(at_s for at_s, _, _ in messages(f"{eui}/event/up") if at_s > sent_at_s)
    expired = any(body["code"] == "EXPIRED" for _, _, body in messages(f"{eui}/event/log"))
    assert expired == (eui == CELLAR)

    server = simulated(eui, next_uplink_at_s)
    server.command(topic, json.dumps(command).encode())
    server.step()
    asked_s = int.from_bytes(base64.b64decode(command["data"])[2:], "little")
    assert server.devices[0].interval_s == (4 if expired else asked_s)
    assert server.queues == [[]]

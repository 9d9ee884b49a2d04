"""What the page is told, without a browser."""

import http.client
import json
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from aoi_adapters.monitoring import web
from aoi_adapters.monitoring.timeline import COLUMNS, DELIVERIES
from aoi_adapters.monitoring.troubles import Trouble
from aoi_controller.events import Batch, BatteryLevel, Join, Notice, Reception, Update, Uplink
from tests import lorawan
from tests.adapters.monitoring.page.stage import SLEEPERS, Stage, plan_of
from tests.players import Tap
from tests.processes import RADIO, Daemon, get, until


def ids(answer):
    return [row["id"] for row in answer["table"]["rows"]]


@pytest.mark.parametrize("wakes", ["every_slot", "to_report", "to_send"])
def test_the_deliveries_give_back_the_age_in_every_slot(wakes):
    stage = Stage(plan_of("ab", SLEEPERS | {"wakes": wakes}, limit=5), update_silent=0.2).play(100)
    ages = {}
    for _ in range(30):
        answer = stage.play(1).ask(sensor="b")
        ages[stage.counts.slots] = answer["chosen"]["age_slots"]
    for slot, age in ages.items():
        ago = stage.counts.slots - slot
        assert age == min(sampled for arrived, sampled in answer["chosen"]["deliveries"] if arrived > ago) - ago


def test_the_history_is_bounded_and_the_picture_marks_where_it_begins():
    stage = Stage(lorawan.config().plan)
    for counter in range(2000):
        stage.wait(counter * stage.plan.timing.duration_s)
        stage.receive(Notice(0, Uplink(counter)), stage.now)
    answer = stage.ask()
    assert len(answer["chosen"]["deliveries"]) in (DELIVERIES - 1, DELIVERIES)
    picture = answer["cell"]["picture"]
    assert len(picture["marks"]) < 10 * COLUMNS
    assert min(mark[0] for mark in picture["marks"]) == picture["first_column"] > 0


def test_the_picture_has_each_grant_on_its_subchannels_and_whether_it_was_heard():
    stage, expected = Stage(plan_of("abc", RADIO, limit=2, clock="gateway")), []
    for slot in range(20):
        stage.receive(Batch(slot, np.arange(3), np.full((3, 4), -60.0)), slot)
        for grant in stage.poll(slot).grants:
            stage.receive(Update(slot, grant.sensor, lost=slot % 3 == 0), slot)
            expected += [(slot + COLUMNS - 20, n, "abc"[grant.sensor], slot % 3 != 0) for n in grant.subchannels]
    picture = stage.ask()["cell"]["picture"]
    assert [(column, n, picture["ids"][who], heard) for column, n, who, heard in picture["marks"]] == expected
    assert {heard for *_, heard in expected} == {True, False}


def test_a_booked_packet_is_shown_once_where_it_was_heard():
    stage = Stage(plan_of("ab", SLEEPERS))
    stage.wait(0)
    stage.wait(5)
    for update in (Update(5, 0, reception=Reception(subchannel=7)),) * 2 + (Update(5, 1), Update(5, 1, lost=True)):
        stage.receive(update, 5)
    assert stage.ask()["cell"]["picture"]["marks"] == [[COLUMNS - 1, 7, 0, 1], [COLUMNS - 1, None, 1, 1]]


def test_a_lorawan_device_counts_only_uplinks_with_data_and_reports_its_own_charge():
    stage = Stage(lorawan.config().plan)
    for time_s, news in enumerate([Join(), Uplink(1, battery=BatteryLevel(40)), Uplink(2, has_data=False), Join()]):
        stage.wait(600 * time_s)
        stage.receive(Notice(0, news), stage.now)
    answer, slot_s = stage.ask(), stage.plan.timing.duration_s
    assert answer["chosen"]["deliveries"] == [[1200 / slot_s] * 2]
    assert answer["cell"]["first_to_die"]["battery_percent"] == 40
    assert answer["cell"]["picture"]["subchannels"] == 0


def test_the_worst_come_first_and_any_part_of_an_id_finds_a_sensor():
    stage = Stage(plan_of(["near", "dead", "Far", "absent"], SLEEPERS), dead=(("dead", 300, 999), ("absent", 0, 999)))
    answer = stage.play(600).ask()
    assert ids(answer)[:2] == ["absent", "dead"]
    assert [row["state"] for row in answer["table"]["rows"]] == ["silent", "silent", "fresh", "fresh"]
    assert ids(stage.ask(order="config", find=" A")) == ["near", "dead", "Far", "absent"]
    assert stage.ask(find="fAR", start="99")["chosen"]["id"] == "Far"


def test_the_battery_with_least_left_is_named_and_a_dead_sensor_is_given_no_years():
    plan = plan_of(["new", "old", "dead"], SLEEPERS)
    new, old, dead = plan.sensors
    old = replace(old, battery_replaced=date.today() - timedelta(days=3 * 365))
    stage = Stage(replace(plan, sensors=(new, old, dead)), dead=(("dead", 300, 999),)).play(600)
    answer = stage.ask(order="battery")
    assert ids(answer) == ["old", "new", "dead"]
    assert answer["cell"]["first_to_die"]["id"] == "old"
    full_years = stage.readings(stage.now)["battery_days"][1] / 365.25
    assert [row["battery_left"] for row in answer["table"]["rows"]][::2] == [f"{full_years - 3:.1f} years", None]


def test_a_cell_that_has_just_started_is_known_to_have_batteries():
    assert Stage(plan_of("ab", SLEEPERS)).ask()["cell"]["has_batteries"]
    assert not Stage(plan_of("ab", RADIO)).ask()["cell"]["has_batteries"]


def test_no_sensor_is_called_fresh_before_it_is_heard_or_while_it_cannot_be():
    stage = Stage(plan_of("ab", SLEEPERS))
    assert stage.ask()["cell"]["states"]["not_heard"] == 2
    assert stage.play(600).ask()["cell"]["states"]["fresh"] == 2
    stage.troubles = [Trouble.NO_BROKER]
    assert stage.ask()["cell"]["states"]["unknown"] == 2


def test_pages_share_one_snapshot_and_a_bad_question_is_refused():
    stage = Stage(plan_of("ab", RADIO), page_clock=lambda: 0).play(5)
    with web.serve(("127.0.0.1", 0), stage.routes) as url, ThreadPoolExecutor(10) as pages:
        answers = list(pages.map(get, [f"{url}/page/cell?sensor={name}" for name in "ab" * 5]))
        assert [json.loads(body)["chosen"]["id"] for _, body in answers] == list("ab" * 5)
        assert stage.observed == 1
        assert get(f"{url}/page/cell?start=-1") == (400, "Expected `int` >= 0 - at `$.start`\n")
        assert get(f"{url}/page/../__init__.py") == (404, "try /\n")


def test_a_real_daemon_tells_its_page_of_each_uplink(mosquitto, tmp_path):
    sensors = [{"id": lorawan.EUI, "max_mean_age_s": 900}]
    server = {"server": "chirpstack", "application": lorawan.APPLICATION}
    with Daemon(tmp_path, mosquitto.url, sensors, radio=None, slot=None, lorawan=server) as daemon:
        until(daemon.ready)
        with Tap(mosquitto.port) as tap:
            topic, event = lorawan.chirpstack_uplink(1)
            tap.client.publish(topic, json.dumps(event))
            marks = until(lambda: json.loads(daemon.get("/page/cell")[1])["cell"]["picture"]["marks"])
    assert [mark[1:] for mark in marks] == [[None, 0, 1]]


def test_a_real_daemon_gives_readings_to_allowed_hosts_and_shows_a_refused_reload(mosquitto, tmp_path):
    def ask(host="localhost", find=""):
        with closing(http.client.HTTPConnection(daemon.address)) as client:
            client.request("GET", f"/page/cell?find={find}", headers={"Host": host})
            return json.loads(client.getresponse().read())

    sensors = [{"id": "s1", "max_mean_age": "15m"}, {"id": "s2", "name": "Boiler", "max_mean_age": "15m"}]
    with Daemon(tmp_path, mosquitto.url, sensors) as daemon, Tap(mosquitto.port) as tap:
        slot = until(lambda: daemon.status()["slot"])
        tap.client.publish("aoi/test/update/s2", json.dumps({"slot": slot, "value": {"t": 21.4}}))
        assert until(lambda: ask(find="boil")["chosen"]["reading"]) == '{"t": 21.4}'
        assert ask("gateway.example", "boil")["chosen"]["reading"] is None

        daemon.configure(http={"allowed_hosts": ["gateway.example"]})
        daemon.send(signal.SIGHUP)
        assert until(lambda: ask("gateway.example", "boil")["chosen"]["reading"]) == '{"t": 21.4}'

        daemon.configure(nonsense=1)
        daemon.send(signal.SIGHUP)
        assert until(lambda: ask()["cell"]["troubles"])[0]["title"] == "reload refused"
        assert daemon.status()["reload_refused"]

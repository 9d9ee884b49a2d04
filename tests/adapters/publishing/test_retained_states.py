"""What is published and when, for a real cell on a clock and a connection that the test controls."""

import json
import re
from dataclasses import replace

import pytest
from paho.mqtt.client import topic_matches_sub

from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.monitoring.troubles import Trouble
from aoi_adapters.publishing.retained_states import REFRESH_AFTER_S, RetainedStates
from aoi_controller.cell import Cell
from aoi_controller.events import Notice, Uplink
from aoi_controller.plan import Plan, Sensor, Timing

SLOT_S, LIMIT_S = 10, 900
NEW_YEAR = 1_767_225_600  # 2026-01-01T00:00:00Z


class FakeBroker:
    """A connection, and what its broker retains."""

    def __init__(self):
        self.ready, self.sent, self.retained = True, [], {}

    def publish(self, messages, retain=False):
        assert retain
        if self.ready:
            self.sent += messages
            self.retained = {topic: payload for topic, payload in (self.retained | dict(messages)).items() if payload}
        return self.ready

    def states(self, sensor_id):
        return [json.loads(payload) for topic, payload in self.sent if topic == f"aoi/c/state/{sensor_id}"]

    def configs(self):
        return {topic: json.loads(payload) for topic, payload in self.retained.items() if topic.endswith("/config")}


class Site:
    """LoRaWAN devices with a limit of 15 minutes, whose state is published."""

    def __init__(self):
        self.now, self.cell, self.frames, self.broker = 0, None, 0, FakeBroker()
        self.troubles = []

    def start(self, ids, home_assistant=False, queue=None):
        """As a daemon that has just connected, and gets only the first `queue` retained messages when it subscribes."""
        self.states = RetainedStates("c", self.broker)
        self.states.configure(home_assistant)
        self.states.connected()
        self.subscribe("aoi/c/state/+", queue)
        self.set_sensors(ids)
        while self.states.to_read_back:
            self.subscribe(self.states.to_read_back.pop(), queue)
            self.publish()

    def subscribe(self, wildcard, queue):
        for topic in [topic for topic in self.broker.retained if topic_matches_sub(wildcard, topic)][:queue]:
            self.states.note_retained(topic)

    def set_sensors(self, ids, **names):
        device = Sensor("", LIMIT_S / SLOT_S, None, wakes="on_interval")
        cell = Cell(Plan(tuple(replace(device, id=one, name=names.get(one)) for one in ids), Timing(duration_s=SLOT_S)))
        cell.set_clock(NEW_YEAR)
        if self.cell:
            cell.take_over(self.cell)
        self.cell = cell
        self.publish()

    def publish(self):
        while self.cell.poll(self.now):
            pass
        self.states.update(Snapshot.of(self.cell, self.now, troubles=self.troubles), self.now)
        while self.states.pending and self.broker.ready:
            self.states.send_batch(self.now)

    def run(self, packets, every_s, steps=1):
        """The first device sends, and then the time passes in so many steps."""
        for _ in range(packets):
            self.frames += 1
            self.cell.receive(Notice(0, Uplink(self.frames)), self.now)
            self.wait(every_s, steps)

    def wait(self, seconds, steps):
        for _ in range(steps):
            self.now += seconds / steps
            self.publish()


@pytest.fixture
def site():
    return Site()


def test_what_is_unknown_is_null_and_the_id_stands_in_for_a_name(site):
    site.start(["a"])
    limits = {"limit_s": 900, "max_age_s": 3600}
    unknown = dict.fromkeys(["last_seen", "mean_age_s", "battery_percent", "battery_days_left", "problem"])
    unknown |= {"battery_v": None, "battery_low": None}
    assert site.broker.states("a") == [{"state": "not_heard", "name": "a", "stale": False} | limits | unknown]
    assert site.broker.configs() == {}


def test_a_steady_sensor_has_one_state_for_each_packet_and_a_silent_one_has_no_more(site):
    site.start(["a"])
    site.run(30, every_s=1500)
    site.broker.sent.clear()
    site.run(4, every_s=1500, steps=7)
    assert [state["state"] for state in site.broker.states("a")] == ["fresh"] * 4
    site.wait(86_400, steps=20)
    assert site.broker.states("a")[-1]["state"] == "silent"
    assert site.broker.states("a")[-1]["last_seen"] == "2026-01-01T13:45:00Z"
    site.broker.sent.clear()
    site.wait(86_400, steps=20)
    assert site.broker.sent == []


def test_a_fast_sensor_is_refreshed_once_a_minute_and_its_last_packet_is_not_left_out(site):
    site.start(["a"])
    site.run(2, every_s=REFRESH_AFTER_S)
    site.broker.sent.clear()
    site.run(15, every_s=SLOT_S)
    assert len(site.broker.sent) == 2
    site.wait(REFRESH_AFTER_S, steps=1)
    assert site.broker.states("a")[-1]["last_seen"] == "2026-01-01T00:04:20Z"


def test_last_seen_is_put_right_when_the_wall_clock_is(site):
    site.start(["a"])
    site.run(1, every_s=600)
    site.cell.set_clock(NEW_YEAR + 86_400, step_s=86_400)
    site.wait(REFRESH_AFTER_S, steps=1)
    assert site.broker.states("a")[-1]["last_seen"] == "2026-01-02T00:00:00Z"


def test_a_list_that_grows_from_nothing_publishes_only_the_new_and_the_renamed(site):
    site.start([], home_assistant=True)
    site.set_sensors(["a", "b"])
    site.broker.sent.clear()
    site.set_sensors(["new", "a", "b"], b="Cellar")
    assert {topic for topic, _ in site.broker.sent if "/state/" in topic} == {"aoi/c/state/new", "aoi/c/state/b"}
    assert {config["device"]["name"] for config in site.broker.configs().values()} == {"new", "a", "Cellar"}


@pytest.mark.parametrize("while_stopped", [False, True])
def test_a_removed_sensor_leaves_nothing_and_the_others_are_not_cleared(site, while_stopped):
    site.start(["a"], home_assistant=True)
    expected = set(site.broker.retained)
    site.set_sensors(["a", "b:1.2"])
    if while_stopped:
        site.start(["a"], home_assistant=True)
    else:
        site.set_sensors(["a"])
    cleared = [topic for topic, payload in site.broker.sent if not payload]
    assert set(site.broker.retained) == expected
    assert expected.isdisjoint(cleared)
    assert cleared[-1] == "aoi/c/state/b:1.2"


@pytest.mark.parametrize("while_stopped", [False, True])
def test_turning_discovery_off_removes_the_devices_and_keeps_the_states(site, while_stopped):
    site.start(["a"], home_assistant=True)
    if while_stopped:
        site.start(["a"], home_assistant=False)
    else:
        site.states.configure(home_assistant=False)
        site.publish()
    assert list(site.broker.retained) == ["aoi/c/state/a"]


def test_a_broker_that_cuts_each_reading_short_is_read_until_nothing_is_left(site):
    site.start(list("abcdefg"), home_assistant=True)
    site.start(["g"], home_assistant=True, queue=2)
    assert {config["device"]["name"] for config in site.broker.configs().values()} == {"g"}
    site.start(["g"], home_assistant=False, queue=2)
    assert list(site.broker.retained) == ["aoi/c/state/g"]


def test_a_topic_that_the_broker_will_not_clear_is_tried_once(site):
    site.start(["a", "b"])
    site.broker.sent.clear()
    site.broker.publish = lambda messages, retain: site.broker.sent.extend(messages) or True
    site.start(["a"])
    assert [topic for topic, payload in site.broker.sent if not payload] == ["aoi/c/state/b"]


def test_a_problem_is_published_when_it_changes_and_stands_through_a_break(site):
    site.start(["a"])
    site.run(40, every_s=3000)
    site.broker.sent.clear()
    site.run(1, every_s=86_400, steps=200)
    site.troubles = [Trouble.NO_BROKER]
    site.publish()
    assert [(one["state"], one["problem"], one["stale"]) for one in site.broker.states("a")] == [
        ("over_limit", "over_limit", False),
        ("over_limit", "over_limit", True),
        ("silent", "silent", True),
        ("unknown", "silent", True),
    ]


def test_the_released_entities_keep_their_topics_and_ids(site):
    site.start(["a"], home_assistant=True)
    released = {"homeassistant/binary_sensor/aoi-c/a/config": "aoi/c/a/problem"} | {
        f"homeassistant/sensor/aoi-c/a-{key}/config": f"aoi/c/a/{key}"
        for key in ("state", "last_seen", "mean_age_s", "battery_percent", "battery_days_left")
    }
    assert {topic: site.broker.configs()[topic]["unique_id"] for topic in released} == released


def test_what_a_stall_held_back_goes_out_when_it_ends(site):
    site.start(["gone", "back"])
    site.broker.ready = False
    for ids in (["new"], ["new", "back"]):
        site.set_sensors(ids)
        site.states.send_batch(site.now)
    site.broker.ready = True
    site.publish()
    assert set(site.broker.retained) == {"aoi/c/state/new", "aoi/c/state/back"}


def test_any_ids_give_distinct_entities_and_no_users_text_is_in_a_template(site):
    ids = ["a:1", "a.1", "a_1", "a_1-state", "a_1-stale", "{{'é'}}", *map(str, range(60))]
    site.start(ids, home_assistant=True)
    configs = site.broker.configs()
    assert len({config["unique_id"] for config in configs.values()}) == len(configs) == 10 * len(ids)
    assert [topic for topic in configs if not re.fullmatch(r"[A-Za-z0-9_/-]+", topic)] == []
    assert len({config["value_template"] for config in configs.values()}) == 10

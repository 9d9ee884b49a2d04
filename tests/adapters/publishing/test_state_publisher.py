"""The publisher's thread and connection, on real brokers."""

import contextlib
from dataclasses import replace
from types import SimpleNamespace

import pytest
from structlog.testing import capture_logs

from aoi_adapters.config import load_config
from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.monitoring.troubles import Trouble
from aoi_adapters.mqtt.access import Access, Broker
from aoi_adapters.publishing import state_publisher
from aoi_adapters.publishing.discovery import BIRTH_TOPIC, CONFIGS_PER_DEVICE
from aoi_adapters.publishing.state_publisher import StatePublisher, Target
from aoi_controller.cell import Cell
from tests.adapters.monitoring.views import gateway_cell, run
from tests.cells import plan
from tests.players import Tap
from tests.processes import PATIENCE_S, Daemon, Mosquitto, until

TOPICS = CONFIGS_PER_DEVICE + 1  # of each sensor


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    for name in ("_SNAPSHOT_EVERY_S", "_READ_BACK_AFTER_S"):
        monkeypatch.setattr(state_publisher, name, 0.05)


def target_at(broker, home_assistant=True):
    return Target(Access((Broker("127.0.0.1", broker.port),)), "test", home_assistant)


@contextlib.contextmanager
def publishing(broker, sensors=2, take_snapshot=None, home_assistant=True):
    snapshot = Snapshot.of(Cell(plan(sensors)), 0)
    with contextlib.closing(StatePublisher("test", take_snapshot or (lambda: snapshot))) as publisher:
        publisher.configure(target_at(broker, home_assistant))
        yield publisher


def standing(tap):
    return {topic: payload for topic, payload in dict(tap.messages).items() if payload}


def wait_for_availability(tap, payload):
    until(lambda: tap.raw("availability"), holds=lambda heard: heard[-1:] == [payload])


def test_states_precede_online_and_a_later_run_clears_those_that_have_gone(broker):
    with Tap(broker.port, "#") as tap:
        with publishing(broker, sensors=2):
            until(lambda: len(standing(tap)) == 2 * TOPICS + 1)
        wait_for_availability(tap, b"offline")
        first = [topic for topic, _ in tap.messages[:3]]
        assert first == ["aoi/test/state/s1", "aoi/test/state/s2", "aoi/test/availability"]
        with publishing(broker, sensors=1):
            until(lambda: standing(tap), holds=lambda topics: len(topics) == TOPICS + 1)
    assert [topic for topic in standing(tap) if "s2" in topic] == []


def test_a_late_subscriber_that_announces_itself_is_sent_all_again_and_discovery_off_leaves_no_config(broker):
    """benchmarks/discovery.py does this with enough devices to overflow the broker's queues."""
    sensors = 30
    with Tap(broker.port, "#") as tap:
        with publishing(broker, sensors, home_assistant=False) as publisher:
            wait_for_availability(tap, b"online")
            publisher.configure(target_at(broker))
            everything = until(lambda: standing(tap), holds=lambda topics: len(topics) == sensors * TOPICS + 1)
            tap.messages.clear()  # as if the broker had dropped them
            tap.client.publish(BIRTH_TOPIC, b"online")
            until(lambda: standing(tap), holds=lambda topics: topics == everything | {BIRTH_TOPIC: b"online"})
        with publishing(broker, sensors, home_assistant=False):
            until(lambda: standing(tap), holds=lambda topics: not any("/config" in topic for topic in topics))
    assert len([topic for topic in standing(tap) if "/state/" in topic]) == sensors


def test_turning_it_off_clears_all_and_it_can_be_turned_on_at_another_broker(mosquitto, tmp_path):
    with Tap(mosquitto.port, "#") as tap, publishing(mosquitto) as publisher:
        until(lambda: len(standing(tap)) == 2 * TOPICS + 1)
        publisher.configure(None)
        until(lambda: standing(tap), holds=lambda topics: topics == {"aoi/test/availability": b"offline"})
        publisher.configure(target_at(mosquitto))
        wait_for_availability(tap, b"online")
        with Mosquitto(tmp_path) as other, Tap(other.port) as other_tap:
            publisher.configure(target_at(other))
            wait_for_availability(other_tap, b"online")
            wait_for_availability(tap, b"offline")
            assert other_tap.heard("state/s1")


def test_all_returns_to_a_broker_that_has_forgotten_it_and_a_late_will_is_corrected(mosquitto):
    with publishing(mosquitto):
        with Tap(mosquitto.port) as tap:
            wait_for_availability(tap, b"online")
        mosquitto.kill()
        mosquitto.start()
        with Tap(mosquitto.port, "#") as tap:
            until(lambda: len(standing(tap)) == 2 * TOPICS + 1)
            tap.say("availability", b"offline", retain=True)
            until(lambda: tap.raw("availability"), holds=lambda heard: heard[-2:] == [b"offline", b"online"])


def test_a_cell_that_cannot_be_read_is_offline_until_it_can(mosquitto):
    source, snapshot = SimpleNamespace(stuck=False), Snapshot.of(Cell(plan(1)), 0)

    def take_snapshot():
        if source.stuck:
            raise TimeoutError
        return snapshot

    with Tap(mosquitto.port) as tap, publishing(mosquitto, take_snapshot=take_snapshot):
        for source.stuck, expected in [(False, b"online"), (True, b"offline"), (False, b"online")]:
            wait_for_availability(tap, expected)


def test_the_loss_of_the_cells_own_broker_is_published_only_if_it_lasts(mosquitto, monkeypatch):
    monkeypatch.setattr(state_publisher, "_REPORT_NO_BROKER_AFTER_S", PATIENCE_S)
    well, cut_off = (Snapshot.of(Cell(plan(1)), 0, troubles=troubles) for troubles in ([], [Trouble.NO_BROKER]))
    coming = [cut_off, well, cut_off, cut_off, well, cut_off]
    with (
        Tap(mosquitto.port) as tap,
        publishing(mosquitto, take_snapshot=lambda: coming.pop(0) if coming else cut_off),
    ):
        until(lambda: not coming)
        monkeypatch.setattr(state_publisher, "_REPORT_NO_BROKER_AFTER_S", 0)
        until(lambda: tap.heard("state/s1"), holds=lambda heard: len(heard) > 1)
    assert [one["state"] for one in tap.heard("state/s1")] == ["not_heard", "unknown"]


def test_a_sensor_that_passes_its_deadline_in_a_short_break_is_not_left_fresh(mosquitto, monkeypatch):
    monkeypatch.setattr(state_publisher, "_REPORT_NO_BROKER_AFTER_S", 2 * PATIENCE_S)
    cell = run(gateway_cell(), 10)
    snapshots = [Snapshot.of(cell, 9)]
    with Tap(mosquitto.port) as tap, publishing(mosquitto, take_snapshot=lambda: snapshots[-1]):
        wait_for_availability(tap, b"online")
        snapshots.append(Snapshot.of(cell, 40, troubles=[Trouble.NO_BROKER]))
        heard = until(lambda: tap.heard("state/a"), holds=lambda heard: len(heard) > 1)
    assert [(one["state"], one["problem"]) for one in heard] == [("fresh", None), ("unknown", "stale")]


def test_an_acl_that_drops_the_states_is_named(need, tmp_path, monkeypatch):
    need("mosquitto")
    monkeypatch.setattr(state_publisher, "_ECHO_WITHIN_S", 0.1)
    (tmp_path / "acl").write_text("topic aoi/+/status\n")
    settings = f"allow_anonymous true\nacl_file {tmp_path}/acl"
    with Mosquitto(tmp_path, settings) as broker, capture_logs() as lines, publishing(broker):
        warnings = until(lambda: [line["event"] for line in lines if line["log_level"] == "warning"])
    assert "ACL" in warnings[0]


@pytest.mark.parametrize(
    ("of_cell", "of_its_own", "expected"),
    [(None, None, "aoictl_state-test"), ("x", None, "x-state"), ("x", "x", "x-state"), ("x", "y", "y")],
)
def test_its_client_id_is_never_that_of_the_cell(tmp_path, of_cell, of_its_own, expected):
    sections = {"mqtt": {"client_id": of_cell}, "publish_state": {"mqtt": {"client_id": of_its_own}}}
    config = load_config(Daemon(tmp_path, "mqtt://127.0.0.1", **sections).config)
    target = Target.of(config, config.publishing_access())
    assert target.client_id == expected
    assert not target.needs_reconnect_from(replace(target, home_assistant=True))

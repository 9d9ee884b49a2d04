"""`publish_state` in the real daemon."""

import signal

from tests.integration.test_lorawan import daemon_for, hear
from tests.lorawan import EUI, chirpstack_uplink
from tests.players import Tap, playing
from tests.processes import Daemon, Mosquitto, until


def newest_state(tap, sensor_id):
    return (tap.heard(f"state/{sensor_id}") or [{}])[-1].get("state")


def test_a_silence_is_published_beside_the_cell_and_a_crash_says_offline(mosquitto, tmp_path):
    daemon = Daemon(tmp_path, mosquitto.url, slot={"offline_after_slots": 10}, publish_state={})
    with Tap(mosquitto.port) as tap, daemon, playing(daemon, only=["s1", "s2"]):
        until(lambda: newest_state(tap, "s3"), holds=lambda state: state == "silent")
        status = daemon.status()
        assert status["sensors"]["s3"]["state"] == "silent"
        assert not status["second_controller"]
        daemon.configure(sensors=daemon.settings["sensors"][:2])
        daemon.send(signal.SIGHUP)
        until(lambda: tap.raw("state/s3")[-1] == b"")
        daemon.kill()
        until(lambda: tap.raw("availability"), holds=lambda heard: heard == [b"online", b"offline"])


def test_a_lorawan_cell_publishes_to_a_broker_of_its_own_and_goes_on_while_that_is_frozen(mosquitto, tmp_path):
    with Mosquitto(tmp_path) as own, Tap(own.port) as own_tap, Tap(mosquitto.port, "#") as server_tap:
        daemon = daemon_for(tmp_path, mosquitto)
        daemon.configure(publish_state={"mqtt": {"url": own.url}})
        with daemon:
            until(lambda: newest_state(own_tap, EUI) == "not_heard")
            with own.frozen():
                hear(daemon, server_tap, [chirpstack_uplink(0, 0)])
                daemon.run_for(5)
            until(lambda: own_tap.heard(f"state/{EUI}")[-1]["last_seen"])
        until(lambda: own_tap.raw("availability")[-1] == b"offline")
    assert [topic for topic, _ in server_tap.messages if not topic.endswith("/up")] == []

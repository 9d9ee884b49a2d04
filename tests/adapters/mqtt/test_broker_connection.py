import contextlib
import re
import socket
import subprocess
import threading
import time

import paho.mqtt.client as paho
import pytest
from structlog.testing import capture_logs

from aoi_adapters.config import load_config
from aoi_adapters.mqtt.access import Access, Broker
from aoi_adapters.mqtt.broker_connection import TRANSITIONS, BrokerConnection, Event, State
from aoi_adapters.mqtt.embedded_broker import EmbeddedBroker
from tests.players import Tap
from tests.processes import PATIENCE_S, Daemon, Mosquitto, nats_cluster, until

WILL = ("aoi/c/status", b"offline")


def connection_to(port, client_id="test", on_message=print, **options):
    return contextlib.closing(
        BrokerConnection(Access((Broker("127.0.0.1", port),)), client_id, ["in/#"], on_message, **options)
    )


def turn_until(link, condition):
    return until(lambda: link.turn(time.monotonic) or condition())


def cause_of_failure(port, client_id="test"):
    with capture_logs() as lines, connection_to(port, client_id, will=WILL) as link:
        return turn_until(link, lambda: next((line["cause"] for line in lines if "cause" in line), None))


def test_every_state_can_be_reached_and_can_end():
    assert {state for moves in TRANSITIONS.values() for state in moves.values()} == set(TRANSITIONS) == set(State)
    assert [state for state, moves in TRANSITIONS.items() if Event.ENDED not in moves] == [State.WAITING]


def test_messages_of_every_length_class_arrive_whole_and_in_order(broker):
    sent = [("in/é", bytes([size % 251]) * size) for size in (0, 120, 121, 16376, 16377, 900_000)]
    heard = []
    with connection_to(broker.port, on_message=lambda topic, payload, _: heard.append((topic, payload))) as link:
        assert not link.publish(sent)
        turn_until(link, lambda: link.ready)
        assert link.publish(sent)
        turn_until(link, lambda: len(heard) == len(sent))
    assert heard == sent
    assert link.dropped == len(sent)


def test_messages_that_arrived_together_are_delivered_in_one_turn(mosquitto):
    heard = []
    with connection_to(mosquitto.port, on_message=lambda topic, *_: heard.append(topic)) as link:
        turn_until(link, lambda: link.ready)
        with Tap(mosquitto.port) as tap:
            for number in range(50):
                tap.client.publish(f"in/{number}", qos=1).wait_for_publish(PATIENCE_S)
            tap.say("end", b"")
        give_up_at = time.monotonic() + PATIENCE_S
        link.turn(lambda: give_up_at)
    assert len(heard) == 50


@pytest.mark.parametrize("callback", ["on_ready", "on_message"])
def test_an_error_of_our_own_is_logged_with_its_traceback_and_is_not_blamed_on_the_broker(mosquitto, callback):
    calls = []

    def fail_once(*_):
        calls.append(callback)
        if len(calls) == 1:
            raise KeyError("ours")

    with capture_logs() as lines, connection_to(mosquitto.port, **{callback: fail_once}) as link:
        turn_until(link, lambda: link.publish([("in/a", b"")]) and len(calls) > 1)
    assert "not MQTT" not in str(lines)
    assert [line["log_level"] for line in lines if line.get("exc_info")] == ["error"]


def test_keepalive_is_sent_to_the_broker_and_ends_a_connection_that_stays_silent(need, tmp_path):
    need("mosquitto")
    with Mosquitto(tmp_path) as broker, capture_logs() as lines:
        config = load_config(Daemon(tmp_path, broker.url, mqtt={"keepalive_s": 1}).config)
        with contextlib.closing(BrokerConnection(config.access(), "test", ["in"], print)) as link:
            turn_until(link, lambda: link.ready)
            with broker.frozen():
                turn_until(link, lambda: link.state is not State.READY)  # although nothing is published
            turn_until(link, lambda: link.connects == 2)
    assert re.search(r"as test \(.*\bk1\b", (tmp_path / "mosquitto.log").read_text())
    assert [line["cause"] for line in lines if "cause" in line][:1] == ["the connection was lost"]


def test_a_stall_is_noticed_with_a_paho_that_has_no_private_ping(mosquitto, monkeypatch):
    monkeypatch.delattr(paho.Client, "_send_pingreq", raising=False)
    with connection_to(mosquitto.port) as link:
        turn_until(link, lambda: link.ready)
        with mosquitto.frozen():
            turn_until(link, lambda: not link.publish([("out", b"")]))
        turn_until(link, lambda: link.ready)
    assert link.connects == 1


def test_a_stall_pauses_publishing_and_names_no_topic_of_its_own(need, tmp_path):
    need("mosquitto")
    with Mosquitto(tmp_path, "allow_anonymous true\nlog_type all") as broker, connection_to(broker.port) as link:
        turn_until(link, lambda: link.ready)
        with broker.frozen():
            turn_until(link, lambda: not link.publish([("out", b"")]))
            assert link.state is State.STALLED
        turn_until(link, lambda: link.ready)
    said = (tmp_path / "mosquitto.log").read_text()
    assert "PINGREQ" in said
    assert "aoi" not in said.replace(str(tmp_path), "")
    assert link.connects == 1


def test_a_broker_with_no_retain_is_named(need, tmp_path):
    need("mosquitto")
    with Mosquitto(tmp_path, "allow_anonymous true\nretain_available false") as broker:
        cause = cause_of_failure(broker.port)
    assert "retain_available" in cause
    assert "mqtts" not in cause


def test_a_tls_port_is_named(need, tmp_path):
    need("mosquitto")
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out crt -subj /CN=a"
    subprocess.run([need("openssl"), *options.split()], cwd=tmp_path, check=True, capture_output=True)
    with Mosquitto(tmp_path, f"certfile {tmp_path}/crt\nkeyfile {tmp_path}/key") as broker:
        assert "begin mqtt.url with mqtts://" in cause_of_failure(broker.port)


def test_a_cluster_with_no_quorum_is_named(monkeypatch):
    monkeypatch.setattr("aoi_adapters.mqtt.broker_connection.CONNECT_TIMEOUT_S", 0.5)
    with nats_cluster() as (survivor, *others):
        for node in others:
            node.kill()
        cause = cause_of_failure(survivor.address.port)
    assert "no quorum" in cause
    assert "mqtts" not in cause


def test_a_refused_client_id_is_named():
    with EmbeddedBroker() as broker:
        assert "client id 'a.b'" in cause_of_failure(broker.address.port, "a.b")


@pytest.mark.parametrize("disconnects", [False, True])
def test_the_connection_does_without_an_optional_topic_that_is_refused(disconnects):
    def serve(connection):
        with connection, connection.makefile("rb") as stream, contextlib.suppress(ConnectionError):
            while len(head := stream.read(2)) == 2:
                body = stream.read(head[1])
                if head[0] == 0x10:
                    connection.sendall(b"\x20\x02\0\0")
                elif disconnects and b"secret" in body:
                    return
                elif head[0] == 0x82:
                    connection.sendall(b"\x90\x03" + body[:2] + (b"\x80" if b"secret" in body else b"\0"))
                elif head[0] == 0x30:
                    connection.sendall(head + body)

    heard = []
    with socket.create_server(("127.0.0.1", 0)) as server:
        connections = 2 if disconnects else 1
        threading.Thread(target=lambda: [serve(server.accept()[0]) for _ in range(connections)], daemon=True).start()
        port = server.getsockname()[1]
        with connection_to(port, on_message=lambda *one: heard.append(one), optional_subscriptions=["secret"]) as link:
            turn_until(link, lambda: link.publish([("in/a", b"")]) and heard)
            assert link.ready

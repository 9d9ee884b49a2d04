"""Clients that stand beside a daemon: a simulated fleet, and an eavesdropper that can also speak."""

import contextlib
import json
import socket
import threading

from paho.mqtt.client import CallbackAPIVersion, Client

from aoi_adapters.config import load_config
from aoi_simulator.live.client import FleetClient
from aoi_simulator.scenario import Scenario
from tests.processes import PATIENCE_S, until


@contextlib.contextmanager
def playing(daemon, scenario=None, access=None, only=None, **options):
    """The daemon's sensors, on a thread."""
    config = load_config(daemon.config)
    fleet = (scenario or Scenario()).fleet(config.plan, only)
    client = FleetClient(fleet, config.cell, access or config.access(), **options)
    stop = threading.Event()

    def play():
        while not stop.is_set():
            client.turn(0.02)

    thread = threading.Thread(target=play)
    thread.start()
    try:
        until(lambda: client.connection.ready)
        yield client
    finally:
        stop.set()
        thread.join()
        client.connection.close()


class Tap:
    def __init__(self, port, topic="aoi/#", login=None, ca_file=None):
        self.messages = []
        self.client = client = Client(CallbackAPIVersion.VERSION2)
        client.reconnect_delay_set(0.05, 0.2)
        if login:
            client.username_pw_set(*login)
        if ca_file:
            client.tls_set(str(ca_file))
        subscribed = threading.Event()
        client.on_connect = lambda *_: client.subscribe(topic)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, message: self.messages.append((message.topic, bytes(message.payload)))
        client.on_socket_open = lambda _, __, sock: sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.connect("127.0.0.1", port)
        client.loop_start()
        assert subscribed.wait(PATIENCE_S)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.client.disconnect()
        self.client.loop_stop()

    def raw(self, name):
        return [payload for topic, payload in list(self.messages) if topic.split("/", 2)[2] == name]

    def heard(self, name):
        return [json.loads(payload) for payload in self.raw(name)]

    def slots(self):
        return [beacon["slot"] for beacon in self.heard("slot")]

    def say(self, name, message, retain=False):
        payload = message if isinstance(message, bytes) else json.dumps(message)
        self.client.publish(f"aoi/test/{name}", payload, qos=1, retain=retain).wait_for_publish(PATIENCE_S)

"""Bare paho loops that decide and decode nothing: sensors that answer from a script, and the transport floor."""

import contextlib
import json
import multiprocessing
import select
import socket
import time
from itertools import islice

from paho.mqtt.client import CallbackAPIVersion, Client

from aoi_simulator.scenario import Scenario, reference_plan

SUBCHANNELS = 16
ROOT = "aoi/test/"
_SCRIPT_GAINS = 5_000_000


class Loop:
    """A paho client that is subscribed to some of the cell's topics, and is driven by `select`."""

    def __init__(self, port, topics, on_message):
        self.client = client = Client(CallbackAPIVersion.VERSION2)
        client.on_socket_open = lambda _, __, sock: sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.on_message = lambda _, __, message: on_message(message.topic, message.payload)
        subscribed = []
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.connect("127.0.0.1", port)
        client.subscribe([(ROOT + topic, 0) for topic in topics])
        self.run_until(lambda: subscribed)

    def run_until(self, done):
        client, sock = self.client, self.client.socket()
        while not done():
            readable, writable, _ = select.select([sock], [sock] * client.want_write(), [], 0.05)
            if readable:
                client.loop_read()
            if writable:
                client.loop_write()


def _sensors(port, sensors, batched, pipe):
    plan = reference_plan(sensors, SUBCHANNELS)
    script = []
    for gain_db in islice(Scenario().channel(plan), min(_SCRIPT_GAINS // (sensors * SUBCHANNELS), 997)):
        rows = dict(zip(plan.ids, gain_db.round(1).tolist(), strict=True))
        bodies = {f"csi/{name}": {"gain_db": row} for name, row in rows.items()}
        if batched:
            bodies = {"csi": {"sensors": {name: {"gain_db": row} for name, row in rows.items()}}}
        script.append(
            [(ROOT + topic, json.dumps(body, separators=",:")[1:].encode()) for topic, body in bodies.items()]
        )
    beacons, commands = [], []

    def on_message(topic, payload):
        if topic == ROOT + "slot":
            beacons.append(time.perf_counter())
            commands.append(0)
            for report_topic, body in script[len(beacons) % len(script)]:
                loop.client.publish(report_topic, payload[:-1] + b"," + body)
        elif commands and topic != ROOT + "schedule":
            commands[-1] += 1
            loop.client.publish(topic.replace("/cmd/", "/update/"), payload.partition(b",")[0] + b',"value":1}')

    loop = Loop(port, ["slot", "cmd/+", "schedule"], on_message)
    pipe.send("ready")
    while slots := pipe.recv():
        beacons.clear()
        commands.clear()
        loop.run_until(lambda: len(beacons) > slots)
        pipe.send((beacons, commands))


def _floor(port, reports, commands, pipe):
    """A lockstep controller that sends `commands` fixed commands a slot."""
    grant = {"subchannels": [2, 5], "power_dbm": [3.1234, -0.4321]}
    body = json.dumps({"sample": True} | grant)[1:].encode()
    grants = json.dumps({f"s{number + 1}": grant for number in range(commands)}).encode()
    heard = slot = 0

    def on_message(topic, payload):
        nonlocal heard
        heard += 1

    loop = Loop(port, ["csi", "csi/+", "update/+"], on_message)
    pipe.send("ready")
    while True:
        heard, slot = 0, slot + 1
        give_up_at = time.monotonic() + 1
        loop.client.publish(ROOT + "slot", b'{"slot":%d}' % slot)
        loop.run_until(lambda: heard >= reports or time.monotonic() > give_up_at)  # noqa: B023
        for number in range(commands):
            loop.client.publish(f"{ROOT}cmd/s{number + 1}", b'{"slot":%d,%s' % (slot, body))
        loop.client.publish(ROOT + "schedule", b'{"slot":%d,"grants":%s}' % (slot, grants))
        loop.run_until(lambda: heard >= reports + commands or time.monotonic() > give_up_at)  # noqa: B023


@contextlib.contextmanager
def _process(target, *arguments):
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=target, args=(*arguments, theirs), daemon=True)
    process.start()
    try:
        ours.recv()
        yield ours
    finally:
        process.kill()
        process.join()


@contextlib.contextmanager
def scripted_sensors(port, sensors, batched):
    """Yields `play(slots)`. It starts the sensors answering, and returns a function that waits for the result."""
    with _process(_sensors, port, sensors, batched) as pipe:

        def play(slots):
            pipe.send(slots)
            return pipe.recv

        yield play


def floor_controller(port, reports, commands):
    return _process(_floor, port, reports, commands)

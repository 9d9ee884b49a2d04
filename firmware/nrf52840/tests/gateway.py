import contextlib
import json
import os
import sys
import time
import tty
from collections import defaultdict

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from aoi_adapters.bridge import line
from aoi_adapters.mqtt.embedded_broker import end, spawn
from tests.processes import get, until

_STEP_S = 0.1


class Gateway(contextlib.ExitStack):
    """`aoictl run` with its own broker, and `aoictl bridge` on a pseudo-terminal that stands for the sink's port.

    Emulated time waits in each slot until the daemon has got there, so a slow machine changes little.
    """

    def __init__(self, kits):
        super().__init__()
        self.updates = defaultdict(list)  # by sensor id
        self.bookings = {}  # by sensor id and number
        self._kits, self._settings = kits, json.loads(kits.config.read_text())
        self._reader = line.Reader()
        self._daemons_slot = None

    def start(self):
        self._start("run")
        until(lambda: self.get("/readyz")[0] == 200)
        self._subscribe()
        self._port, device = os.openpty()
        self.callback(os.close, self._port)
        self.callback(os.close, device)
        tty.setraw(device)
        os.set_blocking(self._port, False)
        self._start("bridge", os.ttyname(device))
        until(lambda: self.log("bridge"), holds=lambda log: '"connected"' in log and "serial port open" in log)

    def run_for(self, slots):
        while slots > 0:
            self._kits.timeline.run_for(_STEP_S)
            os.write(self._port, written := self._kits.from_sink())
            for status in self._reader.read(written):
                if isinstance(status, line.Status) and status.slot_us:
                    until(lambda: self._daemons_slot, holds=lambda slot, awaited=status.slot: slot == awaited)
                    slots -= 1
                elif isinstance(status, line.Status):
                    time.sleep(0.25)  # the bridge starts a sink by the real clock, so until then we keep to that
            with contextlib.suppress(BlockingIOError):
                self._kits.sink.uart.from_host(os.read(self._port, 4096))

    def get(self, path):
        return get(f"http://{self._settings['http']['listen']}{path}")

    def log(self, command):
        return self._kits.config.with_name(f"{command}.log").read_text()

    def _start(self, command, *arguments):
        (log := self._kits.config.with_name(f"{command}.log")).touch()
        words = [sys.executable, "-m", "aoi_adapters", command, str(self._kits.config), *arguments]
        self.callback(end, spawn(words, log))

    def _subscribe(self):
        subscribed = []
        client = Client(CallbackAPIVersion.VERSION2)
        client.on_message, client.on_subscribe = self._on_message, lambda *_: subscribed.append(True)
        client.connect("127.0.0.1", self._settings["mqtt"]["embedded_port"])
        client.subscribe("aoi/plant-a/#")
        client.loop_start()
        self.callback(client.loop_stop)
        self.callback(client.disconnect)
        until(lambda: subscribed)

    def _on_message(self, client, userdata, message):
        match message.topic.split("/")[2:]:
            case ["schedule"]:
                self._daemons_slot = json.loads(message.payload)["slot"]
            case ["update", sensor_id]:
                self.updates[sensor_id].append(json.loads(message.payload))
            case ["booking", sensor_id] if message.payload:
                booking = json.loads(message.payload)
                self.bookings[sensor_id, booking["booking"]] = booking

"""The ns-3 scenario, the real bridge, a real broker and the real daemon, stepped a slot at a time.

ns-3 goes on when the daemon's schedule has come and the sink holds the bookings made with it. So a run is as fast as
the machine allows, and its result does not depend on that. Neither the bridge nor the library knows of this.
"""

import contextlib
import fcntl
import json
import math
import os
import select
import subprocess
import sys
import tempfile
import termios
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from aoi_adapters.bridge.cell_key import CellKey
from aoi_adapters.bridge.key_file import key_path, write_key
from aoi_adapters.bridge.relay import Relay
from aoi_adapters.cli.status_view import fetch
from aoi_adapters.config import load_config
from aoi_adapters.errors import UserError
from aoi_adapters.monitoring.web import url_of
from aoi_adapters.mqtt.broker_connection import BrokerConnection
from aoi_adapters.mqtt.embedded_broker import EmbeddedBroker, end, free_port, spawn
from aoi_adapters.protocol.messages import booking_payload
from aoi_adapters.protocol.topics import Topics
from aoi_controller.events import Booking
from firmware.ns3.cell_setup import CellSetup

_TIMEOUT_S = 60
_BOOKINGS_ARRIVE_S = 1.0  # ample on loopback
_POLL_BROKER_EVERY_S = 0.5  # well within the keepalive


class Rig:
    """One run of a cell in ns-3, with its processes and the ages seen at the broker."""

    def __init__(self, setup: CellSetup, standing: list[Booking] | None = None) -> None:
        """With `standing` bookings there is no daemon: the sensors are plain timers."""
        self.ages: list[list[int]] = []  # by slot and sensor: of the newest sample that has reached the broker
        self._setup, self._standing = setup, standing
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._newest_slot: dict[str, int] = {}  # by topic
        self._bookings: dict[str, bytes] = {}  # by topic, as the broker retains them
        self._at_s = 0.0

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="aoi-ns3-")))
            broker = stack.enter_context(EmbeddedBroker()).address
            local = {
                "mqtt": {"url": str(broker)},
                "http": {"listen": f"127.0.0.1:{free_port()}"},
                "state": {"dir": "."},
            }
            (path := self._folder / "cell.yaml").write_text(json.dumps(self._setup.settings | local))
            self._config = config = load_config(path)
            self._topics = Topics(config.cell)
            self._relay = Relay(config.cell, config.plan)  # only to know the tags that the bridge will give
            self.updates = dict.fromkeys(map(self._topics.update, config.plan.ids), 0)
            self._sampled_s = dict.fromkeys(self.updates, 0.0)
            self._link = BrokerConnection(config.access(), "rig", [f"aoi/{config.cell}/#"], self._on_message)
            stack.callback(self._link.close)
            self._until(lambda: self._link.ready, "the broker")

            command = [*self._setup.command, *self._give_keys()]
            self._ns3 = stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
            stack.callback(self._ns3.kill)
            self._device = self._read()["device"]
            self._port = os.open(self._device, os.O_RDWR | os.O_NOCTTY)
            stack.callback(os.close, self._port)
            stack.callback(lambda: list(map(end, self._processes.values())))
            if self._standing is None:
                self.start_daemon()
            else:
                self._publish(self._standing)
            self.start_bridge()
            self._read()  # the sink has booted
            self._teardown = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._teardown.close()

    def run_to(self, slots: int) -> None:
        while len(self.ages) < slots:
            self.step()

    def step(self) -> None:
        """Go on until the sink begins a slot, or boots."""
        tags = (f"{place} {entry.tag}" for place, entry in enumerate(self._relay.roster.entries))
        self.tell(" ".join(["go", *tags]))
        assert self._ns3.stdout
        # A long outage is one step, which can take more real time than the broker's keepalive allows.
        while not select.select([self._ns3.stdout], [], [], _POLL_BROKER_EVERY_S)[0]:
            self._link.turn(time.monotonic)
        paused = self._read()
        if (slot := paused["slot"]) is None:
            return
        awaited = [self._topics.batch, self._topics.schedule] if "daemon" in self._processes else [self._topics.batch]
        self._until(lambda: all(self._newest_slot.get(topic) == slot for topic in awaited), f"slot {slot}")
        # Slots that the sink was off for count too.
        slot_s = self._config.plan.timing.duration_s
        for ago in reversed(range(round((paused["at_s"] - self._at_s) / slot_s) if self.ages else 1)):
            at_s = paused["at_s"] - ago * slot_s
            self.ages.append([max(math.ceil((at_s - one) / slot_s), 0) for one in self._sampled_s.values()])
        self._at_s = paused["at_s"]

    def tell(self, command: str) -> None:
        assert self._ns3.stdin
        os.write(self._ns3.stdin.fileno(), f"{command}\n".encode())

    def usage(self) -> list[dict[str, Any]]:
        self.tell("usage")
        return [self._read() for _ in self.updates]

    def status(self) -> dict[str, Any]:
        return fetch(url_of(*self._config.listen))

    def start_daemon(self) -> None:
        def is_ready() -> bool:
            with contextlib.suppress(UserError):
                return bool(self.status()["ready"])
            return False

        self._start("daemon", "run")
        self._until(is_ready, "the daemon")
        # It books everyone as it connects. If we had heard only some, the sink would wait for tags that are replaced.
        settled_at = time.monotonic() + _BOOKINGS_ARRIVE_S
        self._until(lambda: time.monotonic() > settled_at, "its first bookings")

    def start_bridge(self) -> None:
        # Which tag a booking gets can depend on those before it, so our relay must forget as the bridge does.
        self._relay = Relay(self._config.cell, self._config.plan)
        for topic, payload in self._bookings.items():
            self._relay.from_broker(topic, payload)
        fcntl.ioctl(self._port, termios.TIOCNXCL)  # on a pseudo-terminal, a killed bridge's lock outlives it
        log = self._start("bridge", "bridge", self._device)
        self._until(lambda: all(word in log.read_text() for word in ('"connected"', "serial port open")), "the bridge")

    def kill(self, name: str) -> None:
        process = self._processes.pop(name)
        process.kill()
        process.wait()

    def _give_keys(self) -> list[str]:
        """Returns the scenario's options for them."""
        if not self._setup.secured:
            return []
        config, key, path = self._config, CellKey.generate(), self._folder / "sensor-keys"
        write_key(key_path(self._folder / "cell.yaml"), key)
        path.write_bytes(b"".join(key.sensor_key(config.cell, sensor_id).secret for sensor_id in config.plan.ids))
        return [f"--keys={path}"]

    def _start(self, name: str, command: str, *arguments: str) -> Path:
        (log := self._folder / f"{name}.log").write_text("")
        words = [sys.executable, "-m", "aoi_adapters", command, str(self._config.path), *arguments]
        self._processes[name] = spawn(words, log)
        return log

    def _publish(self, bookings: list[Booking]) -> None:
        ids = self._config.plan.ids
        self._link.publish([(self._topics.booking(ids[one.sensor]), booking_payload(one)) for one in bookings], True)
        self._until(lambda: all(entry.tag for entry in self._relay.roster.entries), "the timers' bookings")

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic in (self._topics.batch, self._topics.schedule):
            self._newest_slot[topic] = json.loads(payload)["slot"]
        elif topic in self.updates:
            self.updates[topic] += 1
            self._sampled_s[topic] = json.loads(payload)["value"]
        elif topic.startswith(self._topics.booking("")):
            self._bookings[topic] = payload
            self._relay.from_broker(topic, payload)

    def _read(self) -> dict[str, Any]:
        assert self._ns3.stdout
        if not (line := self._ns3.stdout.readline()):
            raise self._failure("ns-3 has stopped")
        return dict(json.loads(line))

    def _until(self, condition: Callable[[], bool], what: str) -> None:
        give_up_at = time.monotonic() + _TIMEOUT_S
        while not condition():
            if time.monotonic() > give_up_at or any(one.poll() is not None for one in self._processes.values()):
                raise self._failure(f"gave up waiting for {what}")
            self._link.turn(lambda: time.monotonic() + 0.02)

    def _failure(self, cause: str) -> UserError:
        logs = (f"--- {log.name}\n{log.read_text()[-2000:]}" for log in sorted(self._folder.glob("*.log")))
        return UserError("\n".join([cause, *logs]))

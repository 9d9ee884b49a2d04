"""A whole cell: the embedded broker unless another is named, the real daemon in its own process, and a fleet."""

import contextlib
import json
import os
import re
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any, Self

from aoi_adapters.cli.status_view import fetch
from aoi_adapters.config import Config, parse_config
from aoi_adapters.config.network import path_of
from aoi_adapters.errors import UserError
from aoi_adapters.mqtt.broker_connection import BrokerConnection
from aoi_adapters.mqtt.embedded_broker import EmbeddedBroker, end, spawn
from aoi_adapters.mqtt.names import unique_client_id
from aoi_controller.policies import is_own
from aoi_simulator.live.client import FleetClient
from aoi_simulator.live.protocol_checker import ProtocolChecker
from aoi_simulator.scenario import Scenario
from aoi_simulator.world.accounts import Result

_STARTED = re.compile(r'"metrics": "(http://\S+)/metrics"')  # in the daemon's log
_WARNING = re.compile(r'"level": "(warning|error)"')
_MAX_WARNINGS = 5  # in a failure's message
_CONNECT_WITHIN_S = 15.0
_NOMINAL_PATH = Path("the cell's settings")  # in the current folder, and as errors name them


class SlowDaemonError(UserError, TimeoutError):
    """The daemon took too long. A command prints it as any other error, and a test may catch it as a timeout."""


class Rig:
    """A running cell. Its attributes and methods without an underscore are what the `aoi_cell` fixture promises."""

    name: str
    host: str
    port: int
    http_url: str

    def __init__(self, settings: dict[str, Any], scenario: Scenario, real: Collection[str] = (), **client: Any) -> None:
        """The fleet plays all the sensors but the `real` ones."""
        self._settings, self._scenario, self._real, self._client_options = (settings, scenario, real, client)
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []
        self._fleet_lock, self._checker_lock = threading.Lock(), threading.Lock()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="aoi-rig-")))
            path, self._log = folder / "cell.yaml", folder / "daemon.log"
            settings = {"state": {"dir": "state"}} | _with_absolute_paths(self._settings)
            settings["http"] = {"listen": "127.0.0.1:0"} | settings.get("http", {})
            if not (config := _saved(settings, path)).brokers:
                broker = stack.enter_context(EmbeddedBroker(config.settings.mqtt.embedded_port)).address
                config = _saved(settings | {"mqtt": settings.get("mqtt", {}) | {"url": str(broker)}}, path)
            self.name, self.host, self.port = config.cell, config.brokers[0].host, config.brokers[0].port

            # Both must be listening before the daemon's first beacon.
            fleet = self._scenario.fleet(config.plan, [one for one in config.plan.ids if one not in self._real])
            self._client = FleetClient(fleet, config.cell, config.access(), **self._client_options)
            self._run_client(stack, self._client.connection, self._turn_fleet)
            self._checker = ProtocolChecker(config.plan, config.cell, self._real)
            if self._real:
                name = unique_client_id("aoichk", config.cell)
                connection = BrokerConnection(config.access(), name, self._checker.subscriptions, self._check)
                self._run_client(stack, connection, partial(_turn, connection))

            command = [sys.executable, "-P", "-m", "aoi_adapters", "run", str(path)]
            if is_own(config.plan.policy):  # so that the daemon finds it where this process did
                command = ["env", f"PYTHONPATH={os.pathsep.join(sys.path)}", *command]
            self._daemon = spawn(command, self._log, signal.SIGTERM)
            stack.callback(end, self._daemon)
            self.http_url = self._announced_url()
            self.wait_for_slot(0)
            self._teardown = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._teardown.close()

    def status(self) -> dict[str, Any]:
        """The daemon's /status."""
        return fetch(self.http_url)

    def fleet_result(self) -> Result:
        """The simulated sensors' own account of their ages and energy."""
        with self._fleet_lock:
            return self._client.fleet.result()

    def violations(self) -> list[str]:
        """How the real sensors have broken the protocol so far: a line for each sensor and kind of fault."""
        with self._checker_lock:
            return self._checker.violations()

    def logged_warnings(self) -> list[str]:
        """The daemon's last warnings and errors."""
        lines = self._log.read_text(errors="replace").splitlines()
        return [f"the daemon logged: {line}" for line in lines if _WARNING.search(line)][-_MAX_WARNINGS:]

    def wait_for_slot(self, slot: int, timeout_s: float = 60.0) -> dict[str, Any]:
        """Wait until the daemon is connected and has reached `slot`. Returns its /status."""
        give_up_at = time.monotonic() + timeout_s
        status: dict[str, Any] = {}
        while time.monotonic() < give_up_at:
            self.check_running()
            with contextlib.suppress(UserError):
                if (status := self.status())["ready"] and status["slot"] >= slot:
                    return status
            time.sleep(0.02)
        reached = f", only slot {status['slot']}" if status else ""
        failure = f"the daemon did not reach slot {slot} in {timeout_s:g} s{reached}"
        raise SlowDaemonError("\n  ".join([failure, *self.violations(), *self.logged_warnings()]))

    def check_running(self) -> None:
        """Raise, with the cause, if the daemon or the fleet has stopped."""
        if self._daemon.poll() is not None:
            last_line = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise UserError(f"the daemon stopped: {last_line}")
        if not all(thread.is_alive() for thread in self._threads):
            raise UserError("the simulated fleet stopped")

    def _announced_url(self, timeout_s: float = 60.0) -> str:
        """Only the daemon knows which port 0 became, and until it listens, whatever answers there is not ours."""
        give_up_at = time.monotonic() + timeout_s
        while not (started := _STARTED.search(self._log.read_text(errors="replace"))):
            self.check_running()
            if time.monotonic() > give_up_at:
                raise SlowDaemonError(f"the daemon did not start in {timeout_s:g} s")
            time.sleep(0.02)
        return started[1]

    def _turn_fleet(self, timeout_s: float) -> None:
        with self._fleet_lock:
            self._client.turn(timeout_s)
        time.sleep(0)  # Python's locks are not fair; let a reader in

    def _check(self, topic: str, payload: bytes, retained: bool) -> None:
        with self._checker_lock:
            self._checker.hear(topic, payload, retained)

    def _run_client(
        self, stack: contextlib.ExitStack, connection: BrokerConnection, turn: Callable[[float], None]
    ) -> None:
        """Wait until it has connected, and then keep it turning on a thread of its own."""
        stack.callback(connection.close)
        give_up_at = time.monotonic() + _CONNECT_WITHIN_S
        while not connection.ready:
            if time.monotonic() > give_up_at:
                raise UserError(f"the fleet could not connect to {self.host}:{self.port}; its log gives the cause")
            turn(0.01)

        def keep_turning() -> None:
            while not self._stopping.is_set():
                turn(0.02)

        self._threads.append(thread := threading.Thread(target=keep_turning, daemon=True))
        thread.start()
        stack.callback(thread.join)
        stack.callback(self._stopping.set)


def _turn(connection: BrokerConnection, timeout_s: float) -> None:
    until = time.monotonic() + timeout_s
    connection.turn(lambda: until)


def _saved(settings: dict[str, Any], path: Path) -> Config:
    """Here it is read as if it were in the current folder, where a policy of one's own is looked for."""
    path.write_text(content := json.dumps(settings, ensure_ascii=False, default=str), encoding="utf-8")
    return parse_config(content, _NOMINAL_PATH)


def _with_absolute_paths(section: dict[str, Any]) -> dict[str, Any]:
    """The config is saved in a temporary folder, but the files that it names are relative to the current one."""
    resolved = dict(section)
    for key, value in section.items():
        if isinstance(value, dict) and key != "policy":
            resolved[key] = _with_absolute_paths(value)
        elif value and str(key).rpartition("_")[2] == "file":
            resolved[key] = path_of(str(value), _NOMINAL_PATH.absolute(), key)
    return resolved

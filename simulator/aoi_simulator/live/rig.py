"""A whole cell on loopback: the embedded broker, the real daemon in its own process, and a fleet."""

import contextlib
import json
import re
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from aoi_adapters.cli.status_view import fetch
from aoi_adapters.config import load_config
from aoi_adapters.errors import UserError
from aoi_adapters.mqtt.embedded_broker import EmbeddedBroker, end, spawn
from aoi_simulator.live.client import FleetClient
from aoi_simulator.scenario import Scenario
from aoi_simulator.world.accounts import Result

_STARTED = re.compile(r'"metrics": "(http://\S+)/metrics"')  # in the daemon's log


class SlowDaemonError(UserError, TimeoutError):
    """The daemon took too long. A command prints it as any other error, and a test may catch it as a timeout."""


class Rig:
    """A running cell. Its attributes and methods without an underscore are what the `aoi_cell` fixture promises."""

    name: str
    host: str
    port: int
    http_url: str

    def __init__(
        self, settings: dict[str, Any], scenario: Scenario, only: Sequence[str] | None = None, **client: Any
    ) -> None:
        self._settings, self._scenario, self._only, self._client_options = (settings, scenario, only, client)
        self._stopping = threading.Event()
        self._fleet_lock = threading.Lock()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="aoi-rig-")))
            broker = stack.enter_context(EmbeddedBroker()).address
            path, self._log = folder / "cell.yaml", folder / "daemon.log"
            settings = {"http": {}, "state": {"dir": "state"}} | self._settings | {"mqtt": {"url": str(broker)}}
            settings["http"] = {"listen": "127.0.0.1:0"} | settings["http"]
            path.write_text(json.dumps(settings, ensure_ascii=False), encoding="utf-8")
            config = load_config(path)
            self.name, self.host, self.port = config.cell, broker.host, broker.port

            fleet = self._scenario.fleet(config.plan, self._only)
            self._client = FleetClient(fleet, config.cell, config.access(), **self._client_options)
            stack.callback(self._client.connection.close)
            # The fleet must be listening before the daemon's first beacon.
            give_up_at = time.monotonic() + 15
            while not self._client.connection.ready:
                if time.monotonic() > give_up_at:
                    raise UserError(f"the fleet could not connect to {broker}")
                self._client.turn(0.01)
            command = [sys.executable, "-P", "-m", "aoi_adapters", "run", str(path)]
            self._daemon = spawn(command, self._log, signal.SIGTERM)
            stack.callback(end, self._daemon)
            self._thread = threading.Thread(target=self._play, name="fleet", daemon=True)
            self._thread.start()
            stack.callback(self._thread.join)
            stack.callback(self._stopping.set)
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

    def wait_for_slot(self, slot: int, timeout_s: float = 60.0) -> dict[str, Any]:
        """Wait until the daemon is connected and has reached `slot`. Returns its /status."""
        give_up_at = time.monotonic() + timeout_s
        while time.monotonic() < give_up_at:
            self.check_running()
            with contextlib.suppress(UserError):
                if (status := self.status())["ready"] and status["slot"] >= slot:
                    return status
            time.sleep(0.02)
        raise SlowDaemonError(f"the daemon did not reach slot {slot} in {timeout_s:g} s")

    def check_running(self) -> None:
        """Raise, with the cause, if the daemon or the fleet has stopped."""
        if self._daemon.poll() is not None:
            last_line = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise UserError(f"the daemon stopped: {last_line}")
        if not self._thread.is_alive():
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

    def _play(self) -> None:
        while not self._stopping.is_set():
            with self._fleet_lock:
                self._client.turn(0.02)
            time.sleep(0)  # Python's locks are not fair; let a reader in

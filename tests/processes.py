"""Real brokers and real daemons on loopback, for the tests and the benchmarks."""

import contextlib
import getpass
import inspect
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from pathlib import Path

from aoi_adapters.mqtt.access import Broker
from aoi_adapters.mqtt.embedded_broker import end, free_port, nats_server, spawn
from tests.forks import Fork

DEPLOY = Path(__file__).parents[1] / "deploy"
PATIENCE_S = 120.0  # only ends a test that has already failed
# Slots end when all is in and never by the clock, so a slow machine changes nothing.
LOCKSTEP = {"clock": "lockstep", "duration_s": 60}
RADIO = {"subchannels": 4, "bandwidth_hz": 180e3, "noise_dbm_per_hz": -174, "packet_bytes": 600, "airtime_s": 0.1}


def which(tool):
    return shutil.which(tool, path=os.environ["PATH"] + ":/usr/sbin")


def until(look, timeout_s=PATIENCE_S, holds=bool):
    """Wait for another process, until `holds(look())`. Returns what it then saw, or fails with what it saw last."""
    began = time.monotonic()
    while not holds(value := look()):
        if (waited_s := time.monotonic() - began) > timeout_s:
            raise TimeoutError(f"after {timeout_s} s, still {value!r:.2000} from {_describe(look)}")
        time.sleep(min(0.002 + waited_s / 10, 0.1))  # asking costs both sides CPU
    return value


def _describe(look):
    """Its source, and the variables that it reads, since a lone False says little."""
    if not inspect.isfunction(look):
        return repr(look)
    variables = inspect.getclosurevars(look).nonlocals.items()
    return "\n".join([inspect.getsource(look).strip(), *(f"{name} = {value!r:.2000}" for name, value in variables)])


def get(url):
    """(status, body); status 0 if nothing answers."""
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=PATIENCE_S) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def run(*command, **options):
    """Run a tool, which must succeed."""
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, **options)
    assert result.returncode == 0, result.stdout + result.stderr


def finish(package, *arguments, output):
    """Run one of our commands to its end, which must be a good one. Returns what it printed."""
    output.unlink(missing_ok=True)
    assert Fork(package, arguments, output).wait(PATIENCE_S) == 0, output.read_text()
    return output.read_text()


class Process:
    process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        self.stop()

    def send(self, number):
        self.process.send_signal(number)

    def stop(self):
        if self.process:
            self.send(signal.SIGCONT)
            end(self.process)

    def kill(self):
        self.process.kill()
        self.process.wait()

    @contextlib.contextmanager
    def frozen(self):
        self.send(signal.SIGSTOP)
        try:
            yield
        finally:
            self.send(signal.SIGCONT)


class Mosquitto(Process):
    def __init__(self, folder, settings="allow_anonymous true"):
        self.folder, self.port = folder, free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.settings = f"set_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{settings}\n"

    def start(self):
        config = self.folder / f"mosquitto-{self.port}.conf"
        config.write_text(f"user {getpass.getuser()}\n{self.settings}")
        self.process = spawn([which("mosquitto"), "-c", str(config)], self.folder / "mosquitto.log")
        until(lambda: listening(self.port) or self.process.poll() is not None)
        assert self.process.poll() is None, (self.folder / "mosquitto.log").read_text()


class NatsNode(Process):
    """deploy/nats/node.conf, started as its heading says."""

    def __init__(self, store, route, peers):
        self.store, self.address = store, Broker("127.0.0.1", free_port())
        self._values = {"NAME": store.name, "MQTT": f"127.0.0.1:{self.address.port}", "ROUTE": route, "STORE": store}
        self._values |= {f"PEER{number}": f"nats://{peer}" for number, peer in enumerate(peers, 1)}

    def start(self):
        values = [f"{name}={value}" for name, value in self._values.items()]
        log = self.store.with_suffix(".log")
        self.process = spawn(["env", *values, nats_server(), "-c", str(DEPLOY / "nats/node.conf")], log)
        until(lambda: "Server is ready" in log.read_text() or self.process.poll() is not None)
        assert self.process.poll() is None, log.read_text()


@contextlib.contextmanager
def nats_cluster():
    routes = {name: f"127.0.0.1:{free_port()}" for name in "abc"}
    with tempfile.TemporaryDirectory(prefix="aoi-cluster-") as folder, contextlib.ExitStack() as stack:
        yield [
            stack.enter_context(NatsNode(Path(folder, name), route, set(routes.values()) - {route}))
            for name, route in routes.items()
        ]


class Daemon(Process):
    """`aoictl run` on a config made of defaults and the given sections."""

    command = (sys.executable, "-m", "aoi_adapters")  # None for a fork, which the tests make the default

    def __init__(self, folder, url, sensors=3, limit=4, **sections):
        folder.mkdir(exist_ok=True)
        self.folder, self.config, self.log_path = folder, folder / "cell.yaml", folder / "daemon.log"
        self.address = f"127.0.0.1:{free_port()}"
        if isinstance(sensors, int):
            sensors = [{"id": f"s{number + 1}", "max_mean_age_slots": limit} for number in range(sensors)]
        self.settings = {
            "cell": "test",
            "mqtt": {"url": url},
            "http": {"listen": self.address},
            "state": {"dir": "state"},
            "slot": {"duration_s": 0.02},
            "radio": RADIO,
            "sensors": sensors,
        }
        self.configure(**sections)

    def configure(self, **sections):
        for name, section in sections.items():
            self.settings[name] = self.settings.get(name, {}) | section if isinstance(section, dict) else section
        self.config.write_text(json.dumps(self.settings, ensure_ascii=False))

    def start(self):
        self.launch()
        until(lambda: self.get("/healthz")[0] == 200 or self.process.poll() is not None)

    def launch(self):
        arguments = ["run", str(self.config)]
        if self.command:
            self.process = spawn([*self.command, *arguments], self.log_path)
        else:
            self.process = Fork("aoi_adapters", arguments, self.log_path)

    def get(self, path):
        return get(f"http://{self.address}{path}")

    def ready(self):
        return self.get("/readyz")[0] == 200

    def status(self):
        return json.loads(self.get("/status")[1])

    def metrics(self):
        lines = (line.rpartition(" ") for line in self.get("/metrics")[1].splitlines() if not line.startswith("#"))
        return {series: float(value) for series, _, value in lines}

    def log(self):
        return self.log_path.read_text()

    def run_for(self, slots, timeout_s=PATIENCE_S):
        target = self.status()["slot"] + slots
        until(lambda: self.status()["slot"], timeout_s, holds=lambda slot: slot >= target)

    def __repr__(self):
        log = self.log() if self.log_path.exists() else ""
        return f"<daemon with /status {self.get('/status')[1]:.1000} and a log that ends {log[-900:]}>"

"""The real daemon, with the test in systemd's place."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from aoi_adapters.config import load_config
from aoi_adapters.daemon.broker_discovery import embedded_broker_url
from aoi_adapters.errors import UserError
from aoi_adapters.mqtt.embedded_broker import free_port
from tests.players import playing
from tests.processes import PATIENCE_S, Daemon, until

UNIT = (Path(__file__).parents[2] / "deploy/systemd/aoictl@.service").read_text().replace("\\\n", " ")
# The handler runs on the control loop's thread, and holds it until the test has let go.
HANG_ON_SIGUSR1 = """
import pathlib, signal, sys, time
from aoi_adapters.cli import aoictl
from aoi_adapters.daemon import daemon
daemon._STUCK_AFTER_S = 0.7
def hang(*_):
    (hung := pathlib.Path(sys.argv[-1]).with_name("hung")).touch()
    while hung.exists():
        time.sleep(0.01)
signal.signal(signal.SIGUSR1, hang)
aoictl.app()
"""


def setting(name):
    return re.search(rf"^{name}=(.*)", UNIT, re.MULTILINE)[1]


@pytest.fixture
def told(monkeypatch):
    """A function that returns what systemd has been told since the last call."""
    name = f"aoi-test-{os.urandom(8).hex()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as systemd:
        systemd.bind(f"\0{name}")
        monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")

        def told():
            messages = []
            with contextlib.suppress(BlockingIOError):
                while True:
                    messages.append(systemd.recv(999).decode())
            return messages

        yield told


def test_systemd_hears_of_real_progress_only_and_needs_no_broker(told, tmp_path, monkeypatch):
    monkeypatch.setenv("WATCHDOG_USEC", "600000")
    daemon, heard = Daemon(tmp_path, f"mqtt://127.0.0.1:{free_port()}"), []
    daemon.command = (sys.executable, "-c", HANG_ON_SIGUSR1)
    with daemon:
        until(lambda: heard.extend(told()) or (heard.count("WATCHDOG=1") >= 2 and "no broker" in "".join(heard)))
        assert heard[0] == "READY=1"
        daemon.send(signal.SIGUSR1)
        until((tmp_path / "hung").exists)
        told()
        until(lambda: daemon.get("/healthz")[0] == 503)
        assert told() == []
        (tmp_path / "hung").unlink()
        until(lambda: daemon.get("/healthz")[0] == 200 and "WATCHDOG=1" in told())
    assert told()[-1] == "STOPPING=1"
    assert json.loads(daemon.log().splitlines()[-1])["event"] == "stopped"


def test_the_status_line_counts_the_sensors(told, mosquitto, tmp_path):
    daemon = Daemon(tmp_path, mosquitto.url, slot={"clock": "lockstep", "duration_s": 0.05, "offline_after_slots": 10})
    with playing(daemon, only=["s1", "s2"]), daemon:
        until(lambda: any(message.startswith("STATUS=2 of 3 sensors fresh, 1 offline") for message in told()))


def test_the_units_reload_fails_when_the_file_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path))
    assert setting("RuntimeDirectory")
    with Daemon(tmp_path, f"mqtt://127.0.0.1:{free_port()}") as daemon:

        def reloads(**sections):
            daemon.configure(**sections)
            command = setting("ExecReload").replace("$$", "$")
            environment = os.environ | {"MAINPID": str(daemon.process.pid)}
            return subprocess.run(command, shell=True, env=environment, timeout=PATIENCE_S).returncode == 0

        assert reloads(sensors=[{"id": "new", "max_mean_age_slots": 4}])
        assert list(daemon.status()["sensors"]) == ["new"]
        assert not reloads(cell="other")  # a valid file, but one that takes a restart
        assert reloads(cell="test")
        assert not reloads(nonsense=1)


@pytest.mark.parametrize("journal", [True, False])
def test_lines_have_a_priority_in_the_journal_and_nowhere_else(tmp_path, monkeypatch, journal):
    daemon = Daemon(tmp_path, f"mqtt://127.0.0.1:{free_port()}")
    daemon.log_path.touch()
    stream = (daemon.log_path if journal else tmp_path).stat()
    monkeypatch.setenv("JOURNAL_STREAM", f"{stream.st_dev}:{stream.st_ino}")
    with daemon:
        daemon.configure(nonsense=1)
        daemon.send(signal.SIGHUP)
        until(lambda: "reload refused" in daemon.log() and "no connection" in daemon.log())
    prefixes = dict(re.findall(r'^(<\d>|)\{.*"level": "(\w+)"', daemon.log(), re.MULTILINE))
    assert prefixes == {"<3>": "error", "<4>": "warning", "<6>": "info"} if journal else list(prefixes) == [""]
    assert setting("SyslogIdentifier") == "aoictl"


@pytest.mark.parametrize("section", ["http", "mqtt"])
def test_a_port_that_is_taken_is_not_worth_a_restart(tmp_path, section):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        daemon = Daemon(tmp_path, None)
        daemon.configure(**{section: {"listen": f"127.0.0.1:{port}"} if section == "http" else {"embedded_port": port}})
        daemon.launch()
        assert str(daemon.process.wait(PATIENCE_S)) in setting("RestartPreventExitStatus").split()
    assert re.search(rf"error: .*:{port}: .*ddress already in use", daemon.log())


def test_a_services_embedded_broker_is_found_without_its_state_directory(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "ours"))
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "the service's"))
    with Daemon(tmp_path, None, state={"dir": None}) as daemon:
        monkeypatch.delenv("STATE_DIRECTORY")
        assert f'"url": "{embedded_broker_url(load_config(daemon.config))}"' in daemon.log()
        daemon.configure(cell="another")
        with pytest.raises(UserError, match="no daemon with its embedded broker"):
            embedded_broker_url(load_config(daemon.config))

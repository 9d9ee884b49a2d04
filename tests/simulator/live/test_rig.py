import json
import os
import re
import signal
import socket
import subprocess
import sys

from aoi_adapters.mqtt.embedded_broker import end
from tests.forks import Fork
from tests.processes import PATIENCE_S, finish, get, until


def test_the_demo_takes_port_0_and_on_a_real_radio_ends_with_battery_lives(tmp_path):
    rows = (f"0,a,{subchannel},-70" for subchannel in range(2))
    (tmp_path / "t.csv").write_text("\n".join(["slot,sensor,subchannel,gain_db", *rows]))
    options = ["--listen", "127.0.0.1:0", "--radio", "nrf52840", "--trace", tmp_path / "t.csv", "--slots", 40]
    printed = finish("aoi_simulator", "demo", *options, "--seconds", 0, output=tmp_path / "log")
    assert re.search(r"page: +http://127\.0\.0\.1:[1-9]\d*/\n", printed)
    assert re.search(r"wakes: to_send .* years.*timer, ADR.*to_send", printed, re.DOTALL)


def test_on_a_terminal_the_demo_stays_live_until_ctrl_c():
    keyboard, terminal = os.openpty()
    program = "from aoi_simulator import cli; cli.live._DEMO_SLOTS = 10; cli.app()"
    command = [sys.executable, "-c", program, "demo", "--v", "500"]
    demo = subprocess.Popen(command, stdin=terminal, stdout=terminal, stderr=terminal)
    os.close(terminal)
    try:
        printed = b""
        while b"Ctrl-C" not in printed:
            printed += os.read(keyboard, 4096)
        assert b"dpp, V = 500" in printed
        url = re.search(r"page: +(\S+)", printed.decode())[1]
        until(lambda: json.loads(get(f"{url}status")[1])["slot"] > 20)
        demo.send_signal(signal.SIGINT)
        assert demo.wait(PATIENCE_S) == 0
    finally:
        end(demo)
        os.close(keyboard)


def test_the_demo_names_a_port_that_is_taken(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        assert Fork("aoi_simulator", ["demo", "--listen", address], tmp_path / "log").wait(PATIENCE_S) > 0
    printed = (tmp_path / "log").read_text()
    assert f"cannot listen on {address}" in printed
    assert "Traceback" not in printed

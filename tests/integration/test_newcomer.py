"""What a new user tries first: the demo, the example sensor, and the protocol page."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from aoi_adapters.mqtt.embedded import end, free_port, spawn
from tests.processes import get, listening, until

ROOT = Path(__file__).parents[2]
DEMO = [sys.executable, "-m", "aoi_simulator", "demo"]


def ports(output):
    return [int(port) for port in re.findall(r"127\.0\.0\.1:(\d+)", output)]


def test_the_demo_plays_a_trace_with_gaps_and_leaves_nothing_behind(tmp_path):
    rows = (
        f"{t},{name},{n},{-70 - (t * 7 + n * 3) % 11 if t % 5 else ''}"
        for t in range(30)
        for name in "ab"
        for n in (0, 1)
    )
    (tmp_path / "t.csv").write_text("\n".join(["slot,sensor,subchannel,gain_db", *rows]))
    output = subprocess.check_output(
        [*DEMO, "--trace", tmp_path / "t.csv", "--slots", "200", "--seconds", "0"], text=True, timeout=60
    )
    assert "2 sensors on 2 subchannels" in output
    assert re.search(r"Over 200 slots.*adaptive.*fixed rate.*% less transmit power", output, re.DOTALL)
    assert "\x1b" not in output
    assert [listening(port) for port in ports(output)] == [False, False]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_demo_leaves_no_process_behind(tmp_path, monkeypatch, number):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    demo = spawn(DEMO, output := tmp_path / "demo.log")
    try:
        until(lambda: "slot " in output.read_text())
        os.killpg(demo.pid, number)
        assert demo.wait(20) == (130 if number == signal.SIGINT else -9)
    finally:
        end(demo)
    assert "Traceback" not in output.read_text()
    until(lambda: not any(map(listening, ports(output.read_text()))))


def test_the_example_sensor_runs_beside_simulated_ones(aoi_cell, tmp_path):
    cell = aoi_cell(real=["mine"], neighbours=3)
    sensor = spawn(
        [sys.executable, str(ROOT / "examples/sensor.py"), cell.host, str(cell.port), cell.name, "mine"],
        tmp_path / "log",
    )
    try:
        status = cell.wait_for_slot(400)
    finally:
        end(sensor)
    assert status["sensors"]["mine"]["mean_age_slots"] == pytest.approx(4, rel=0.05)
    # Without its report, each slot now lasts a second, which is long enough to read both sides in one.
    cell.wait_for_slot(cell.status()["slot"] + 2)

    def both_sides():
        page, fleet = get(f"{cell.http_url}/metrics")[1], cell.fleet_result()
        return f"aoi_slots_total {fleet.slots}.0" in page and (page, fleet)

    page, fleet = until(both_sides)
    assert list(fleet.sensors) == ["sim1", "sim2", "sim3"]
    for name, own in fleet.sensors.items():
        series = {key: float(value) for key, value in re.findall(rf'aoi_sensor_(\w+)\{{sensor="{name}"\}} (\S+)', page)}
        assert series["age_seconds"] == own.age_slots
        assert series["mean_age_seconds"] == pytest.approx(own.mean_age_slots, rel=0.01)
        assert series["energy_joules_total"] == pytest.approx(own.energy_j, rel=1e-4)


def test_the_protocol_page_is_enough_to_play_a_sensor(need, tmp_path):
    need("mosquitto_pub")
    page = (ROOT / "docs/protocol.md").read_text().partition("## Play a sensor by hand")[2]
    page = page.replace("1883", str(free_port())).replace("9650", str(free_port()))
    config, start, play = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)[:3]
    (tmp_path / "hand.yaml").write_text(config)
    shell = f"cd {tmp_path}; export XDG_STATE_HOME=$PWD PATH={Path(sys.executable).parent}:$PATH; "
    daemon = spawn(["bash", "-c", f"{shell} exec {start}"], log := tmp_path / "log")
    try:
        until(lambda: '"connected"' in log.read_text())
        output = subprocess.check_output(["bash", "-ec", shell + play], text=True, timeout=60)
    finally:
        end(daemon)
    sampled, now, age = map(
        int, re.search(r'"slot":(\d+),"sample":true.*slot (\d+),.*s1 +ok +(\d+)', output, re.DOTALL).groups()
    )
    assert age == now - sampled < now

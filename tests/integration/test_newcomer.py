"""What a new user tries first: the demo, the example sensor, and playing a sensor by hand."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from aoi_adapters.mqtt.embedded_broker import end, free_port, spawn
from tests.forks import Fork
from tests.players import Tap
from tests.processes import LOCKSTEP, PATIENCE_S, finish, get, listening, until

ROOT = Path(__file__).parents[2]
SENSOR_SERIES = r'aoi_sensor_(\w+)\{sensor="(\w+)"\} (\S+)'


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
    options = ["--trace", tmp_path / "t.csv", "--slots", 100, "--seconds", 0]
    output = finish("aoi_simulator", "demo", *options, output=tmp_path / "demo.log")
    assert "2 sensors on 2 subchannels" in output
    assert re.search(r"dpp, V = \d.*Over 100 slots.*dpp.*adaptive.*fixed rate.*dpp takes \d+% less", output, re.DOTALL)
    assert "\x1b" not in output
    assert [listening(port) for port in set(ports(output))] == [False, False]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_demo_leaves_no_process_behind(tmp_path, monkeypatch, number):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    demo = Fork("aoi_simulator", ["demo"], output := tmp_path / "demo.log")
    try:
        until(lambda: "slot " in output.read_text())
        os.killpg(demo.pid, number)
        assert demo.wait(PATIENCE_S) == (130 if number == signal.SIGINT else -9)
    finally:
        end(demo)
    assert "Traceback" not in output.read_text()
    until(lambda: not any(map(listening, ports(output.read_text()))))


def test_the_example_sensor_runs_beside_simulated_ones(aoi_cell, tmp_path):
    cell = aoi_cell(real=["mine"], neighbours=3, slot=LOCKSTEP, radio={"airtime_s": 1})
    # The example draws its channel at random, and 400 slots are too few to even that out.
    seeded = f"import random, runpy; random.seed(0); runpy.run_path({str(ROOT / 'examples/sensor.py')!r})"
    command = [sys.executable, "-c", seeded, cell.host, str(cell.port), cell.name, "mine"]
    with Tap(cell.port, "aoi/test/config") as tap:
        until(lambda: tap.messages)
        tap.say("slot", {"slot": 0}, retain=True)  # the cell waits in its first slot, whose beacon has gone by
    sensor = spawn(command, tmp_path / "log")
    try:
        status = cell.wait_for_slot(400, PATIENCE_S)
    finally:
        end(sensor)
    assert status["sensors"]["mine"]["mean_age_slots"] == pytest.approx(4, rel=0.05)
    assert cell.violations() == []

    def both_sides_agree():
        """Without that sensor the cell comes to a stand, where both can be read in one slot."""
        page, fleet = get(f"{cell.http_url}/metrics")[1], cell.fleet_result()
        assert list(fleet.sensors) == ["sim1", "sim2", "sim3"]
        series = {(key, name): float(value) for key, name, value in re.findall(SENSOR_SERIES, page)}
        return f"aoi_slots_total {fleet.slots}.0" in page and all(
            series["age_seconds", name] == own.age_slots * LOCKSTEP["duration_s"]
            and series["mean_age_seconds", name] == pytest.approx(own.mean_age_slots * LOCKSTEP["duration_s"], rel=0.01)
            and series["energy_joules_total", name] == pytest.approx(own.energy_j, rel=1e-4)
            for name, own in fleet.sensors.items()
        )

    until(both_sides_agree)


def test_the_guide_is_enough_to_play_a_sensor_by_hand(need, tmp_path):
    need("mosquitto_pub")
    page = (ROOT / "docs/guides/simulation.md").read_text().partition("## Play a sensor by hand")[2]
    page = page.replace("1883", str(free_port())).replace("9650", str(free_port()))
    config, start, play = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)[:3]
    (tmp_path / "hand.yaml").write_text(config)
    shell = f"cd {tmp_path}; export XDG_STATE_HOME=$PWD PATH={Path(sys.executable).parent}:$PATH; "
    daemon = spawn(["bash", "-c", f"{shell} exec {start}"], log := tmp_path / "log")

    def played():
        """The steps must fit in a slot. Like a person, try again if they did not."""
        output = subprocess.run(["bash", "-ec", shell + play], text=True, capture_output=True, timeout=PATIENCE_S)
        print(output)
        return re.search(
            r'"slot":(\d+),"sample":true.*slot (\d+),.*s1 +(?:fresh|settling) +(\d+)', output.stdout, re.DOTALL
        )

    try:
        until(lambda: '"connected"' in log.read_text())
        sampled, now, age = map(int, until(played).groups())
    finally:
        end(daemon)
    assert age == now - sampled < now

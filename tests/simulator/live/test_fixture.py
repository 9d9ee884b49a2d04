import re
import sys
from pathlib import Path

import numpy as np
import pytest

from aoi_adapters.mqtt.embedded_broker import end, free_port, spawn
from tests.players import Tap
from tests.processes import Mosquitto, run, until

ROOT = Path(__file__).parents[3]


def test_the_fixture_plays_neighbours_that_sleep(aoi_cell):
    ways = ("to_report", "to_send")
    cell = aoi_cell(
        radio={"profile": "nrf52840", "packet_bytes": 100},
        mqtt={"embedded_port": (port := free_port())},
        sensors=[{"id": way, "max_mean_age_slots": 6, "wakes": way} for way in ways],
    )
    sensors = cell.wait_for_slot(200)["sensors"]
    for way in ways:
        assert sensors[way]["mean_age_slots"] < 7
        assert sensors[way]["battery_days"] > 365
    assert cell.fleet_result().sensors["to_send"].joins < 5
    assert cell.port == port


def test_on_a_broker_of_ones_own_it_runs_the_guides_policy_on_a_faulty_trace_and_explains_a_timeout(
    need, tmp_path, monkeypatch, aoi_cell
):
    monkeypatch.chdir(tmp_path)
    need("mosquitto")
    run(need("mosquitto_passwd"), "-c", "-b", "logins", "lab", "secret")
    monkeypatch.setattr(sys, "path", sys.path.copy())
    guide = (ROOT / "docs/guides/testbed.md").read_text()
    Path("my_policy.py").write_text(re.search(r"```python\n(.*?)```", guide, re.DOTALL)[1])
    Path("password").write_text("secret")
    np.savez("trace.npz", gain_db=np.full((5, 2, 3), -77.0), sensors=["a", "b"])
    with Mosquitto(tmp_path, f"password_file {tmp_path / 'logins'}") as broker:
        mqtt = {"url": broker.url, "username": "lab", "password_file": "password"}
        sections = {"mqtt": mqtt, "slot": {"duration_s": 0.05}, "policy": {"name": "my_policy:Relative"}}
        cell = aoi_cell(["mine"], trace="trace.npz", faults={"update_loss": 1}, **sections)
        assert cell.port == broker.port
        with Tap(cell.port, login=("lab", "secret")) as tap:
            tap.say("csi/mine", {"slot": "7", "gain_db": [-70] * 3})
            until(lambda: tap.heard("csi/sim2") and tap.heard("update/sim1") and "malformed" in str(cell.violations()))
        assert tap.heard("csi/sim2")[0]["gain_db"] == [-77] * 3
        assert tap.heard("update/sim1")[0]["lost"]
        assert (cell.status()["policy"], cell.status()["policy_failed"]) == ("my_policy:Relative", False)
        with pytest.raises(TimeoutError, match=r"only slot \d+\n  mine: .*malformed.*Expected `int`, got `str`"):
            cell.wait_for_slot(10**6, timeout_s=0.5)


def test_a_sensor_that_ignores_its_commands_fails_the_manuals_test(aoi_cell, tmp_path):
    """It sends a sample in every slot, so its mean age is well within the limit."""
    source = (ROOT / "examples/sensor.py").read_text()
    disobedient = source.replace(
        '    elif body.get("sample")', "        transmit(client, current_slot, [], [])\n    elif False"
    )
    processes = []

    def start_my_sensor(*arguments):
        processes.append(spawn([sys.executable, "-c", disobedient, *map(str, arguments)], tmp_path / "log"))

    test = re.search(r"```python\n(.*?)```", (ROOT / "docs/guides/simulation.md").read_text(), re.DOTALL)[1]
    exec(test.replace("400", "40"), names := {"start_my_sensor": start_my_sensor})
    try:
        with pytest.raises(AssertionError):
            names["test_my_sensor_keeps_the_protocol"](lambda **options: names.setdefault("cell", aoi_cell(**options)))
        assert "mine: sent an update without a command" in "\n".join(names["cell"].violations())
    finally:
        end(*processes)

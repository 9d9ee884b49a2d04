"""A user's policy in a file beside the config, in the real daemon and the simulator's commands."""

import json
import re
import signal
from dataclasses import replace

from aoi_adapters.cli.aoictl import app as aoictl
from aoi_adapters.config import load_config
from aoi_adapters.protocol.messages import schedule_payloads
from aoi_controller.cell import Cell
from aoi_simulator.cli import app as aoisim
from aoi_simulator.scenario import Scenario
from aoi_simulator.studies import in_memory
from tests.adapters.cli.test_aoictl import invoke
from tests.players import Tap, playing
from tests.processes import DEPLOY, LOCKSTEP, Daemon, until

MANUALS_POLICY = re.findall(r"```python\n(.*?)```", (DEPLOY.parent / "docs/reference/own-policy.md").read_text(), re.S)[
    0
]
BROKEN_POLICY = MANUALS_POLICY.replace("self.v)", "self.w)")
POLICY = {"name": "my_policy:Paper", "options": {"v": 300}}


def test_the_manuals_policy_makes_the_very_decisions_of_dpp_over_mqtt(mosquitto, tmp_path):
    (tmp_path / "my_policy.py").write_text(MANUALS_POLICY)
    daemon = Daemon(tmp_path, mosquitto.url, 6, slot=LOCKSTEP, policy=POLICY)
    with Tap(mosquitto.port) as tap, playing(daemon, slots=150) as client, daemon:
        until(lambda: client.finished and len(tap.raw("schedule")) >= 150)
        assert (daemon.status()["policy"], daemon.status()["policy_failed"]) == ("my_policy:Paper", False)
        assert 'policy="my_policy:Paper"' in daemon.get("/metrics")[1]
    dpp = replace(load_config(daemon.config).plan, policy="dpp", v=300, policy_source=None)
    schedules = list(in_memory.schedules(Cell(dpp), Scenario().fleet(dpp), 150))
    assert tap.raw("schedule")[:150] == [schedule_payloads(one, dpp.ids)[1] for one in schedules]
    assert sum(len(one.grants) for one in schedules) > 100
    assert len(MANUALS_POLICY.splitlines()) <= 10


def test_adaptive_stands_in_for_a_failed_policy_until_it_is_mended_and_reloaded(mosquitto, tmp_path):
    (file := tmp_path / "my_policy.py").write_text(BROKEN_POLICY)
    with Daemon(tmp_path, mosquitto.url, policy=POLICY) as daemon, playing(daemon):
        until(lambda: all(one["updates"] > 1 for one in daemon.status()["sensors"].values()))
        file.write_text("class Paper(")
        daemon.send(signal.SIGHUP)
        until(lambda: daemon.status()["reload_refused"])
        assert "POLICY FAILED" in invoke(aoictl, "status", daemon.config).stdout
        file.write_text(MANUALS_POLICY)
        daemon.send(signal.SIGHUP)
        until(lambda: not daemon.status()["policy_failed"])
        daemon.run_for(3)
        assert daemon.metrics()["aoi_policy_failed"] == 0
    (report,) = [json.loads(line) for line in daemon.log().splitlines() if "Traceback" in line]
    assert re.search(r'my_policy.py", line 7.*AttributeError', report["exception"], re.S)


def test_compare_has_a_row_for_each_example():
    config = DEPLOY.parent / "examples/own_policy.yaml"
    rows = json.loads(
        invoke(aoisim, "compare", config, "--policy", "policies:MaxAgeFirst", "--slots", 40, "--json").stdout
    )
    assert 0.9 < rows["policies:MaxAgeFirst"]["worst_age"] <= 1  # five sensors in turn have a mean age of 3
    assert 0.7 < rows["policies:Whittle"]["worst_age"] <= 1
    assert not rows["policies:Whittle"]["policy_failed"]


def test_the_simulator_does_not_pass_adaptives_result_for_that_of_a_failed_policy(tmp_path):
    (tmp_path / "my_policy.py").write_text(BROKEN_POLICY)
    config = Daemon(tmp_path, None, 1, policy=POLICY | {"v": 1}, radio={"supply_v": 3}).config
    for command in ("run", "compare"):
        assert "my_policy:Paper (failed, then adaptive)" in invoke(aoisim, command, config, "--slots", 10).stdout

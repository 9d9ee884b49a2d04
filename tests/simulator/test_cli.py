import json
import re

import numpy as np
import pytest

from aoi_adapters.cli.aoictl import app as aoictl
from aoi_simulator.cli import app as aoisim
from tests import cells
from tests.adapters.cli.test_aoictl import invoke
from tests.processes import DEPLOY


@pytest.fixture
def config(tmp_path):
    invoke(aoictl, "init", tmp_path / "cell.yaml")
    return tmp_path / "cell.yaml"


@pytest.fixture
def real(tmp_path):
    radio = {"profile": "nrf52840", "packet_bytes": 100, "wakes": "to_send"}
    sensors = [{"id": name, "max_mean_age_s": 8} for name in ("near", "far")]
    (tmp_path / "real.yaml").write_text(json.dumps({"cell": "c", "radio": radio, "sensors": sensors}))
    return tmp_path / "real.yaml"


def test_a_run_prints_the_same_json_for_the_same_seed(config):
    first, again, other = (
        invoke(aoisim, "run", config, "--slots", 100, "--seed", s, "--json").stdout for s in (1, 1, 2)
    )
    result = json.loads(first)
    assert first == again
    assert first != other
    assert result["slots"] == 100
    assert result["mean_power_w"] == pytest.approx(sum(one["mean_power_w"] for one in result["sensors"].values()))
    assert 3 < result["sensors"]["s1"]["mean_age_slots"] < 4.5


def test_an_id_is_never_taken_for_markup(config):
    config.write_text(config.read_text().replace("id: s1", "id: '[bold]:smile:'"))
    assert "[bold]:smile:" in invoke(aoisim, "run", config, "--slots", 5).stdout


def test_compare_on_a_trace_shows_a_bound_that_holds_there(config, tmp_path):
    config.write_text(config.read_text().replace("name: adaptive", "name: dpp"))  # with no V, which compare finds
    assert "finds a V" in invoke(aoisim, "run", config).output
    np.savez(tmp_path / "trace.npz", gain_db=cells.gains_db(150, 4, 10, correlation=0.9))
    arguments = ("compare", config, "--slots", 250, "--trace", tmp_path / "trace.npz", "--json")
    outcomes = json.loads(invoke(aoisim, *arguments).stdout)
    power_w = [outcomes[name]["mean_power_w"] for name in ("bound", "adaptive", "fixed")]
    assert power_w == sorted(power_w)
    assert outcomes["bound"]["kind"] == "hindsight"
    assert outcomes["dpp"]["worst_age"] <= 1.005


def test_current_and_battery_life_are_given_where_they_can_be_known(config, real):
    ideal, known = (json.loads(invoke(aoisim, "run", one, "--slots", 50, "--json").stdout) for one in (config, real))
    near = known["sensors"]["near"]
    assert near["battery_days"] == pytest.approx(230e3 / near["mean_current_ua"] / 24)
    assert not {"mean_current_ua", "battery_days"} & ideal["sensors"]["s1"].keys()
    assert re.search(r"near .* uA +\d.\d years", invoke(aoisim, "run", real, "--slots", 50).stdout)


def test_tables_show_energy_over_time_and_not_the_power_on_the_air(tmp_path):
    """A 60 uJ sample in every slot of 1 s is 60 uW, however short its packet."""
    radio = {"subchannels": 1, "bandwidth_hz": 2e6, "packet_bytes": 100, "airtime_s": 0.0032, "sample_energy_j": 6e-5}
    settings = {"cell": "c", "radio": radio, "policy": {"name": "fixed", "v": 1}}
    (tmp_path / "c.yaml").write_text(json.dumps(settings | {"sensors": [{"id": "a", "max_mean_age_slots": 1}]}))
    arguments = (tmp_path / "c.yaml", "--slots", 20, "--distances", 1, 1)
    assert re.search(r"\na .* 60 uW .*\n20 slots: 60 uW in all", invoke(aoisim, "run", *arguments).stdout)
    assert re.search(r"\nfixed +60 uW", invoke(aoisim, "compare", *arguments).stdout)


def test_sensors_stand_within_reach_unless_placed_beyond_it_and_then_they_are_named():
    arguments = ("compare", DEPLOY / "cell.yaml", "--slots", 40, "--json")
    within, beyond = invoke(aoisim, *arguments), invoke(aoisim, *arguments, "--distances", 20, 300)
    assert "out of reach" not in within.stderr
    assert "limits: 's3'" in beyond.stderr
    outcomes = json.loads(within.stdout)
    assert 0 < outcomes["bound"]["mean_power_w"] < outcomes["adaptive"]["mean_power_w"]
    assert outcomes["adaptive"]["worst_age"] < 1.05


def test_compare_on_a_real_radio_ranks_the_ways_to_wake_and_draws_them(real, tmp_path):
    arguments = ("compare", real, "--slots", 400, "--json", "--plot", tmp_path / "life.svg")
    outcomes = json.loads(invoke(aoisim, *arguments).stdout)
    ranked = [outcomes[name]["mean_current_ua"] for name in ("bound", "to_send", "full_power", "every_slot")]
    assert ranked == sorted(ranked)
    assert outcomes["wakes"] == "to_send"
    timers = [outcomes[name]["mean_current_ua"] for name in ("bound", "best_fixed", "sticky", "adr", "full_power")]
    assert timers == sorted(timers)
    assert outcomes["every_slot"]["current_ua_by_use"]["reports"] == pytest.approx(32)
    assert "battery life (years)" in (tmp_path / "life.svg").read_text()


@pytest.mark.parametrize(
    ("wakes", "policy", "row"),
    [("to_report", {}, r"to_report, dpp, V = \d"), ("to_send", {"name": "dpp", "v": 7}, "every_slot, dpp, V = 7 ")],
)
def test_compare_keeps_its_dpp_row_on_a_real_radio(real, wakes, policy, row):
    real.write_text(json.dumps(json.loads(real.read_text().replace("to_send", wakes)) | {"policy": policy}))
    assert re.search(f"\n{row}.* uA", invoke(aoisim, "compare", real, "--slots", 30).stdout)


def test_a_plot_that_cannot_be_drawn_is_refused_before_the_work(real):
    result = invoke(aoisim, "compare", real, "--plot", "a.doc")
    assert result.exit_code == 2
    assert "must end in .png" in result.output


def test_compare_on_the_papers_radio_draws_power_against_v(config, tmp_path):
    config.write_text(config.read_text().replace("name: adaptive", "name: dpp\n  v: 70"))
    invoke(aoisim, "compare", config, "--slots", 20, "--plot", tmp_path / "v.svg")
    assert re.search("Power against V.*dpp, V = 70.*adaptive", (tmp_path / "v.svg").read_text(), re.DOTALL)


def test_reproduce_writes_plots_and_a_verdict_on_each_claim(tmp_path):
    assert invoke(aoisim, "reproduce", "--slots", 20, "--out", tmp_path).exit_code == 0
    assert [path.read_bytes()[1:4] for path in tmp_path.glob("*.png")] == [b"PNG"] * 7
    claims = (tmp_path / "claims.md").read_text().partition("## ")[0]
    assert claims.count("| holds |") + claims.count("| does not hold |") == 11


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--fault", "dead=s9:0:1"], "no sensor 's9'"),
        (["--fault", "jam=3,10:0.5"], "no subchannel 10 to jam"),
        (["--fault", "jam=3"], "SUBCHANNELS:SHARE"),
        (["--fault", "controller_down=9:3"], "FIRST_SLOT:END_SLOT"),
        (["--channel", "indoor", "--correlation", "0.5"], "belongs to the rayleigh channel"),
        (["--trace", "absent.csv"], "absent.csv: No such file"),
        (["--correlation", "nan"], "from 0 to 1"),
    ],
)
def test_a_bad_option_is_named(config, arguments, cause):
    result = invoke(aoisim, "run", config, *arguments)
    assert result.exit_code == 2
    assert cause in result.output

import json

import numpy as np
import pytest

from aoi_adapters.cli import app as aoictl
from aoi_simulator.cli import app as aoisim
from tests import cells
from tests.adapters.test_cli import invoke


@pytest.fixture
def config(tmp_path):
    invoke(aoictl, "init", tmp_path / "cell.yaml")
    return tmp_path / "cell.yaml"


def test_a_run_is_seeded_and_prints_the_contracts_json(config):
    first, again, other = (
        invoke(aoisim, "run", config, "--slots", 100, "--seed", s, "--json").stdout for s in (1, 1, 2)
    )
    result = json.loads(first)
    assert first == again != other
    assert result["slots"] == 100
    assert result["mean_power_w"] == pytest.approx(sum(one["mean_power_w"] for one in result["sensors"].values()))
    assert 3 < result["sensors"]["s1"]["mean_age_slots"] < 4.5


def test_an_id_is_never_taken_for_markup(config):
    config.write_text(config.read_text().replace("id: s1", "id: '[bold]:smile:'"))
    assert "[bold]:smile:" in invoke(aoisim, "run", config, "--slots", 5).stdout


def test_compare_on_a_trace_shows_a_bound_that_holds_there(config, tmp_path):
    np.savez(tmp_path / "trace.npz", gain_db=cells.gains_db(300, 4, 10, correlation=0.9))
    arguments = ("compare", config, "--slots", 500, "--trace", tmp_path / "trace.npz", "--json")
    outcomes = json.loads(invoke(aoisim, *arguments).stdout)
    power_w = [outcomes[name]["mean_power_w"] for name in ("bound", "adaptive", "fixed")]
    assert power_w == sorted(power_w)
    assert (outcomes["bound"]["kind"], outcomes["dpp"]["worst_age"] <= 1.005) == ("hindsight", True)


def test_reproduce_writes_plots_and_a_verdict_on_each_claim(tmp_path):
    assert invoke(aoisim, "reproduce", "--slots", 30, "--out", tmp_path).exit_code == 0
    assert [path.read_bytes()[1:4] for path in tmp_path.glob("*.png")] == [b"PNG"] * 7
    claims = (tmp_path / "claims.md").read_text().partition("## ")[0]
    assert claims.count("| holds |") + claims.count("| does not hold |") == 11


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--fault", "dead=s9:0:1"], "no sensor 's9'"),
        (["--trace", "absent.csv"], "absent.csv: No such file"),
        (["--correlation", "nan"], "from 0 to 1"),
    ],
)
def test_a_bad_option_is_named(config, arguments, cause):
    result = invoke(aoisim, "run", config, *arguments)
    assert (result.exit_code, cause in result.output) == (2, True)

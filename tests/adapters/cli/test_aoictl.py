import subprocess
import sys

import pytest
from typer.testing import CliRunner

from aoi_adapters.cli.aoictl import app as aoictl
from aoi_adapters.units import watts
from aoi_simulator.cli import app as aoisim


def invoke(app, *arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_init_writes_a_config_that_checks_and_never_overwrites(tmp_path):
    path = tmp_path / "cell.yaml"
    assert [invoke(aoictl, command, path).exit_code for command in ("init", "check")] == [0, 0]
    path.write_text("cell: mine")
    assert (invoke(aoictl, "init", path).exit_code, path.read_text()) == (2, "cell: mine")
    checked = invoke(aoictl, "check", path)
    assert (checked.exit_code, checked.output) == (2, f"error: {path}:1: sensors: required, but missing\n")


def test_check_names_an_unset_variable_in_the_state_directory(tmp_path, monkeypatch):
    monkeypatch.delenv("UNSET", raising=False)
    (path := tmp_path / "cell.yaml").write_text(invoke(aoictl, "init", "-").stdout + "state: {dir: $UNSET/x}\n")
    checked = invoke(aoictl, "check", path)
    assert (checked.exit_code) == 2
    assert "state.dir: the environment variable 'UNSET'" in checked.output


@pytest.mark.parametrize("app", [aoictl, aoisim], ids=["aoictl", "aoisim"])
def test_every_command_has_help_and_a_version(app):
    for command in [[], *([one.name or one.callback.__name__] for one in app.registered_commands)]:
        assert "Usage:" in invoke(app, *command, "--help").output
        assert invoke(app, *command, "--version").output.startswith("aoi-controller ")


@pytest.mark.parametrize(
    ("imports", "banned"),
    [
        ("aoi_adapters.cli.aoictl, aoi_adapters.daemon.daemon", {"aoi_simulator", "matplotlib"}),
        ("aoi_controller.cell", {"aoi_simulator", "aoi_adapters", "paho", "structlog"}),
        ("aoi_simulator.live.fixture", {"numpy", "aoi_adapters"}),
    ],
)
def test_imports_run_one_way(imports, banned):
    loaded = subprocess.check_output([sys.executable, "-c", f"import sys, {imports}; print(*sys.modules)"], text=True)
    assert not banned & set(loaded.split())


@pytest.mark.parametrize(("power_w", "text"), [(0, "0 W"), (0.0312, "31.2 mW"), (0.99999, "1 W"), (2.5e-10, "250 pW")])
def test_power_is_shown_with_a_prefix(power_w, text):
    assert watts(power_w) == text

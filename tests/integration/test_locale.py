"""Ids that the locale cannot spell."""

import os
import subprocess
import sys

from tests.processes import PATIENCE_S, Daemon, until

ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
SENSORS = [{"id": one, "max_mean_age_slots": 2} for one in ("süd", "温度")]


def output(package, *arguments, **environment):
    command = [sys.executable, "-m", package, *map(str, arguments)]
    return subprocess.check_output(command, env=os.environ | environment, timeout=PATIENCE_S)


def test_an_ascii_locale_takes_accents_in_ids_arguments_and_folders(tmp_path, monkeypatch):
    daemon = Daemon(tmp_path, None, SENSORS, cell="hälle", state={"dir": "état"})
    table = output("aoi_simulator", "run", daemon.config, "--slots", 9, "--fault", "dead=süd:1:5", **ASCII)
    assert "süd" in table.decode()
    for name, value in ASCII.items():
        monkeypatch.setenv(name, value)
    daemon.command = (sys.executable, "-m", "aoi_adapters")
    with daemon:
        until(daemon.ready)
        assert "温度" in output("aoi_adapters", "status", "--url", daemon.address).decode()
    assert (tmp_path / "état/state.json").exists()


def test_what_the_output_cannot_hold_is_escaped(tmp_path):
    config = Daemon(tmp_path, None, SENSORS).config
    table = output("aoi_simulator", "run", config, "--slots", 9, PYTHONIOENCODING="latin-1").decode("latin-1")
    assert "süd" in table
    assert "\\u6e29\\u5ea6" in table

"""The decision log, from the real daemon and from `aoisim run`."""

import csv
import signal
from statistics import mean

import numpy as np
import pytest

from aoi_simulator.cli import app as aoisim
from aoi_simulator.scenario import Scenario
from aoi_simulator.world.faults import Faults
from tests import cells
from tests.adapters.cli.test_aoictl import invoke
from tests.players import Tap, playing
from tests.processes import LOCKSTEP, Daemon, until


def rows_of(path):
    version, *lines = path.read_text().splitlines()
    assert version == "# aoi-decisions 1"
    return list(csv.DictReader(lines))


def simulated(daemon, *options):
    ran = invoke(aoisim, "run", daemon.config, "--decisions", daemon.folder / "run.csv", *options)
    assert ran.exit_code == 0, ran.output
    return rows_of(daemon.folder / "run.csv")


def test_the_log_alone_gives_the_daemons_mean_ages_and_powers(mosquitto, tmp_path):
    daemon = Daemon(tmp_path, mosquitto.url, 5, slot=LOCKSTEP, decision_log={"file": "log.csv"})
    scenario = Scenario(faults=Faults(update_loss=0.1))
    with Tap(mosquitto.port) as tap, playing(daemon, scenario, slots=100), daemon:
        status = until(daemon.status, holds=lambda status: status["slot"] == 100)
        until(lambda: len(tap.raw("schedule")) == 100)
    rows = rows_of(tmp_path / "log.csv")
    for sensor, figures in status["sensors"].items():
        own = [row for row in rows if row["sensor"] == sensor]
        assert mean(int(row["age_slots"]) for row in own) == pytest.approx(figures["mean_age_slots"], rel=1e-9)
        assert mean(float(row["power_w"]) for row in own) == pytest.approx(figures["mean_power_w"], rel=1e-9)
    assert [(int(row["slot"]), row["sensor"], row["subchannels"]) for row in rows if row["reason"] == "granted"] == [
        (schedule["slot"], sensor, " ".join(map(str, grant["subchannels"])))
        for schedule in tap.heard("schedule")
        for sensor, grant in schedule["grants"].items()
    ]
    assert rows == simulated(daemon, "--slots", 100, "--fault", "update_loss=0.1")


def test_a_reload_turns_it_on_and_under_systemd_it_is_in_the_state_directory(mosquitto, tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "var"))
    with Daemon(tmp_path, mosquitto.url, state={"dir": None}) as daemon:
        daemon.run_for(10)
        assert not list(tmp_path.rglob("*.csv"))
        daemon.configure(decision_log={})
        daemon.send(signal.SIGHUP)
        until((tmp_path / "var/decisions.csv").exists)
        daemon.configure(decision_log={"file": "."})
        daemon.send(signal.SIGHUP)
        until(lambda: daemon.metrics()["aoi_decision_log_dropped_rows_total"] and "not a regular file" in daemon.log())
    assert {(row["reason"], row["cost_w"]) for row in rows_of(tmp_path / "var/decisions.csv")} == {("no_report", "inf")}


@pytest.mark.parametrize(("policy", "waiting"), [("adaptive", "too_costly"), ("fixed", "not_due")])
def test_each_reason_is_given_where_it_applies(tmp_path, policy, waiting):
    radio = {"subchannels": 1, "airtime_s": 1, "max_power_dbm": 40}
    daemon = Daemon(tmp_path, None, 8, limit=4, radio=radio, policy={"name": policy})
    gain_db = cells.gains_db(100, 8, 1)
    gain_db[:, 0] = -190
    np.savez(tmp_path / "trace.npz", gain_db=gain_db)
    faults = "--fault", "dead=s2:0:100", "--fault", "update_late=1", "--fault", "update_delay_slots=2"
    rows = simulated(daemon, "--slots", 100, "--trace", tmp_path / "trace.npz", *faults)
    assert [{row["reason"] for row in rows[sensor::8]} for sensor in (0, 1)] == [{"out_of_reach"}, {"no_report"}]
    assert {row["reason"] for row in rows} == {"granted", "no_report", "out_of_reach", "unanswered", "outbid", waiting}
    for row in rows:
        if row["reason"] in ("granted", "outbid", "too_costly"):
            assert (float(row["cost_w"]) < float(row["worth_w"])) == (row["reason"] != "too_costly")


def test_a_sleeper_has_rows_only_while_awake_and_a_booked_sensor_has_none(tmp_path):
    sensors = [{"id": way, "wakes": way, "max_mean_age_slots": 5} for way in ("to_send", "to_report", "every_slot")]
    daemon = Daemon(tmp_path, None, sensors)
    daemon.settings["radio"] = {"profile": "nrf52840", "packet_bytes": 20}
    daemon.configure(slot={"duration_s": 1})
    logged = [row["sensor"] for row in simulated(daemon, "--slots", 60)]
    assert (logged.count("to_send"), logged.count("every_slot")) == (0, 60)
    assert 5 < logged.count("to_report") < 40

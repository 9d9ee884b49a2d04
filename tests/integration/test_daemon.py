"""The real daemon against real brokers, when nothing goes wrong."""

import json
import re
import signal

import numpy as np
import pytest

from aoi_adapters.cli.aoictl import app as aoictl
from aoi_adapters.config import load_config
from aoi_controller.cell import Cell
from aoi_simulator.cli import app as aoisim
from aoi_simulator.scenario import Scenario
from aoi_simulator.studies import in_memory
from aoi_simulator.traces import load_trace
from aoi_simulator.world.faults import Faults
from tests.adapters.cli.test_aoictl import invoke
from tests.players import Tap, playing
from tests.processes import LOCKSTEP, PATIENCE_S, Daemon, finish, listening, until


@pytest.mark.parametrize("batched", [False, True])
def test_lockstep_makes_the_same_decisions_as_memory(broker, tmp_path, batched):
    daemon = Daemon(tmp_path, broker.url, 6, slot=LOCKSTEP, radio={"airtime_s": 0.01})
    scenario, plan = Scenario(7, faults=Faults(update_loss=0.1)), load_config(daemon.config).plan
    with Tap(broker.port) as tap, playing(daemon, scenario, slots=200, batched=batched) as client, daemon:
        until(lambda: client.finished and len(tap.raw("schedule")) >= 200)
        assert len(daemon.log().splitlines()) < 5
    fleet = scenario.fleet(plan)
    assert tap.heard("schedule")[:200] == [
        {
            "slot": schedule.slot,
            "grants": {
                plan.ids[g.sensor]: {"subchannels": g.subchannels, "power_dbm": g.power_dbm} for g in schedule.grants
            },
        }
        for schedule in in_memory.schedules(Cell(plan), fleet, 200)
    ]
    assert client.fleet.result() == fleet.result()


@pytest.mark.parametrize("clock", ["timer", "gateway"])
def test_odd_ids_stay_text_on_every_clock_and_surface(broker, tmp_path, clock):
    ids = ["0012", "a.b", 'q"\\', "温度", "[red]", "10:11:22"]
    sensors = [{"id": one, "max_mean_age_slots": 2} for one in ids]
    daemon = Daemon(tmp_path, broker.url, sensors, cell="hall.1", slot={"clock": clock})
    with daemon, playing(daemon), Tap(broker.port) as tap:
        until(lambda: all(one["updates"] > 3 for one in daemon.status()["sensors"].values()))
        assert list(daemon.status()["sensors"]) == ids
        assert 'aoi_sensor_age_seconds{sensor="q\\"\\\\"}' in daemon.metrics()
        assert all(one in invoke(aoictl, "status", daemon.config).stdout for one in ids)
        until(lambda: tap.raw("status") and tap.raw("config") and len(tap.raw("schedule")) > 1)
        assert (set(tap.raw("status")), tap.heard("config")[0]["slot"]["clock"]) == ({b"online"}, clock)
        assert bool(tap.slots()) == (clock == "timer")


def test_junk_is_counted_and_logged_once_and_control_goes_on(broker, tmp_path):
    daemon = Daemon(tmp_path, broker.url)
    with Tap(broker.port) as tap:
        tap.say("update/s1", {"slot": 0}, retain=True)
        with daemon, playing(daemon):
            until(daemon.ready)
            for _ in range(10):
                for payload in [b"\xff\xfe", b"[" * 50_000, b"", b"null"]:
                    tap.say("csi/s1", payload)
                daemon.run_for(2)  # more in one slot would be refused unread
            tap.say("csi/nobody", {"slot": 0})
            tap.say("csi", b" " * 900_000)
            until(lambda: daemon.metrics()['aoi_messages_rejected_total{reason="too_large"}'])
            metrics, updates = daemon.metrics(), daemon.status()["sensors"]["s1"]["updates"]
            until(lambda: daemon.status()["sensors"]["s1"]["updates"] > updates)
    counts = [
        metrics[f'aoi_messages_rejected_total{{reason="{one}"}}'] for one in ("malformed", "unknown_sensor", "retained")
    ]
    assert counts == [40, 1, 1]
    assert [json.loads(line).get("reason") for line in daemon.log().splitlines()].count("malformed") == 1


def test_a_dead_sensor_is_flagged_in_the_log_the_metrics_and_the_status(broker, tmp_path):
    daemon = Daemon(
        tmp_path,
        broker.url,
        30,
        slot=LOCKSTEP | {"duration_s": 0.2, "offline_after_slots": 10},
        radio={"subchannels": 16},
    )
    with playing(daemon, Scenario(faults=Faults(dead=(("s27", 0, 10**6),))), batched=True), daemon:
        until(lambda: '"s27"' in daemon.log() and daemon.metrics()['aoi_sensor_online{sensor="s1"}'])
        assert daemon.metrics()['aoi_sensor_online{sensor="s27"}'] == 0
        shown = until(
            lambda: "1 offline" in (text := invoke(aoictl, "status", "--url", daemon.address).stdout) and text
        )
        assert re.search(r"\nsensor .*\ns27 +silent .*(\n.*){19}\nand 10 more", shown)
        assert len(json.loads(invoke(aoictl, "status", daemon.config, "--json").stdout)["sensors"]) == 30
    assert invoke(aoictl, "status", daemon.config).exit_code == 1


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_embedded_broker_is_found_by_the_fleet_and_ends_with_the_daemon(tmp_path, number):
    with Daemon(tmp_path, None) as daemon:
        port = int(re.search(r"mqtt://127.0.0.1:(\d+)", daemon.log())[1])

        def play():
            options = ["--slots", 20, "--real", "s2", "--json"]
            printed = finish("aoi_simulator", "fleet", daemon.config, *options, output=tmp_path / "fleet.log")
            sensors = json.loads(printed.splitlines()[-1])["sensors"]
            assert list(sensors) == ["s1", "s3"]
            return sensors["s1"]["samples"]

        until(play)  # a fleet that is held up can miss every slot
        daemon.send(number)
        assert daemon.process.wait(PATIENCE_S) == (0 if number == signal.SIGINT else -9)
    until(lambda: not listening(port))


def test_a_recording_holds_what_the_sensors_reported(broker, tmp_path):
    daemon = Daemon(tmp_path, broker.url, slot=LOCKSTEP)
    with playing(daemon, pace_s=0.005), daemon, Tap(broker.port) as tap:
        finish("aoi_simulator", "record", daemon.config, tmp_path / "t.csv", "--slots", 20, output=tmp_path / "log")
        slot = daemon.status()["slot"]
        until(lambda: any(report["slot"] >= slot for report in tap.heard("csi/s3")))
    recorded, reported = load_trace(tmp_path / "t.csv").gain_db, [one["gain_db"] for one in tap.heard("csi/s3")]
    first = reported.index(recorded[1, 2].tolist())
    np.testing.assert_array_equal(recorded[1:, 2], reported[first : first + 19])
    assert invoke(aoisim, "run", daemon.config, "--trace", tmp_path / "t.csv", "--slots", 50).exit_code == 0

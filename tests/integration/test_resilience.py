"""The real daemon when brokers, processes and configs fail."""

import random
import signal
import time
from dataclasses import replace
from itertools import pairwise

import pytest

from aoi_adapters.state import checkpoint
from benchmarks.cluster import fail_over, worst_age_between
from tests.players import Tap, playing
from tests.processes import LOCKSTEP, PATIENCE_S, Daemon, Mosquitto, nats_cluster, until


def updates(daemon, sensor_id="s1"):
    return daemon.status()["sensors"][sensor_id]["updates"]


def test_it_starts_before_the_broker_and_outlives_a_restart(need, tmp_path):
    need("mosquitto")
    broker = Mosquitto(tmp_path)
    with Daemon(tmp_path, broker.url) as daemon:
        until(lambda: "Connection refused" in daemon.log())
        assert daemon.get("/readyz")[0] == 503
        assert daemon.metrics()["aoi_slots_total"] == 0
        with broker, playing(daemon):
            until(lambda: updates(daemon) > 2)
            broker.kill()
            until(lambda: not daemon.ready())
            before = updates(daemon)
            broker.start()
            until(lambda: updates(daemon) > before + 2)
            with Tap(broker.port) as tap:
                until(lambda: tap.raw("status") == [b"online"] and tap.raw("config"))


def test_a_frozen_broker_gets_no_burst_of_stale_slots(mosquitto, tmp_path):
    with Daemon(tmp_path, mosquitto.url) as daemon, Tap(mosquitto.port) as tap:
        until(tap.slots)
        with mosquitto.frozen():
            until(lambda: not daemon.ready())
            noticed = daemon.status()["slot"]
            daemon.run_for(75)
            thawed = daemon.status()["slot"]
            assert daemon.get("/healthz")[0] == 200
        until(lambda: daemon.ready() and tap.slots()[-1] > thawed)
    assert [slot for slot in tap.slots() if noticed < slot < thawed] == []


def test_a_paused_daemon_skips_the_slots_it_missed(mosquitto, tmp_path):
    with Daemon(tmp_path, mosquitto.url) as daemon, Tap(mosquitto.port) as tap:
        until(tap.slots)
        with daemon.frozen():
            time.sleep(1.2)
        resumed = until(lambda: (slot := daemon.status()["slot"]) >= 60 and slot)
        until(lambda: tap.slots()[-1] > resumed + 2)
        assert max(later - earlier for earlier, later in pairwise(tap.slots())) >= 50
        assert daemon.metrics()["aoi_slot_overruns_total"] >= 49


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_state_survives_a_stop_and_the_status_says_offline(broker, tmp_path, number):
    interval_s = 300 if number == signal.SIGTERM else 0.05
    daemon = Daemon(tmp_path, broker.url, slot=LOCKSTEP, state={"checkpoint_interval_s": interval_s})
    state = tmp_path / "state/state.json"

    def saved():
        return checkpoint.decode(state.read_bytes())

    with Tap(broker.port) as tap:
        with playing(daemon), daemon:
            until(lambda: updates(daemon) > 10)
            if number == signal.SIGKILL:
                until(lambda: state.exists() and saved().saved_state.columns["updates"][0] > 10)
            daemon.send(number)
            assert daemon.process.wait(PATIENCE_S) == (0 if number == signal.SIGTERM else -9)
        until(lambda: tap.raw("status")[-1:] == [b"offline"])
        seen, at, down_s = tap.slots(), saved().saved_at, 100 * LOCKSTEP["duration_s"]
        long_ago = checkpoint.Moment(at.wall_s - down_s, at.boot_id, at.boot_s - down_s)
        state.write_bytes(checkpoint.encode(replace(saved(), saved_at=long_ago)))
        with daemon:
            until(lambda: len(tap.slots()) > len(seen))
            sensor = daemon.status()["sensors"]["s1"]
    resumed = tap.slots()[len(seen)]
    assert seen[0] == 0
    assert resumed == seen[-1] + 1 if number == signal.SIGTERM else resumed > seen[-1]
    assert sensor["updates"] > 10
    assert sensor["age_slots"] >= 100
    assert sensor["virtual_queue"] < 100  # the downtime is no debt


def test_a_hundred_kills_never_break_the_state_or_reuse_a_slot(mosquitto, tmp_path):
    ways = ("every_slot", "to_report", "to_send")
    sensors = [{"id": f"s{number}", "max_mean_age_slots": 4, "wakes": ways[number % 3]} for number in range(40)]
    daemon = Daemon(
        tmp_path, mosquitto.url, sensors, slot={"duration_s": 0.005}, state={"checkpoint_interval_s": 0.001}
    )
    daemon.settings["radio"] = {"profile": "nrf52840", "packet_bytes": 20}
    daemon.configure()
    rng, state, mid_write, played = random.Random(0), tmp_path / "state/state.json", 0, ["s0", "s1", "s2"]
    with Tap(mosquitto.port, "aoi/test/slot") as tap, playing(daemon, only=played):
        for kills in range(1000):
            if kills >= 100 and mid_write:  # on a fast disk, few kills land in a write
                break
            heard = len(tap.messages)
            daemon.launch()
            if rng.random() < 0.85:
                until(lambda: len(tap.messages) > heard + 1)  # noqa: B023
            time.sleep(rng.uniform(0, 0.06))
            daemon.kill()
            mid_write += state.with_suffix(".tmp").exists()
            if state.exists():
                assert len(checkpoint.decode(state.read_bytes()).saved_state.ids) == 40
        daemon.configure(slot={"duration_s": 0.01}, state={"checkpoint_interval_s": 300})
        with daemon:  # each kind is heard again
            before = {one: updates(daemon, one) for one in played}
            until(lambda: all(updates(daemon, one) > before[one] for one in played))
    assert tap.slots() == sorted(set(tap.slots()))
    assert mid_write > 0
    assert not list(state.parent.glob("*corrupt*"))


def test_sighup_changes_sensors_and_a_bad_file_changes_nothing(mosquitto, tmp_path):
    daemon = Daemon(tmp_path, mosquitto.url)
    with playing(daemon), daemon, Tap(mosquitto.port) as tap:
        until(lambda: updates(daemon) > 3)
        before = daemon.status()["sensors"]["s1"]
        limits = {"new": 4, "s3": 9, "s1": 4}
        daemon.configure(sensors=[{"id": one, "max_mean_age_slots": limit} for one, limit in limits.items()])
        daemon.send(signal.SIGHUP)
        after = until(lambda: "new" in (sensors := daemon.status()["sensors"]) and sensors)
        assert {one: sensor["limit_slots"] for one, sensor in after.items()} == limits
        assert after["s1"]["energy_j"] >= before["energy_j"] > 0 == after["new"]["energy_j"]
        for sections, cause in (({"cell": "other"}, "takes a restart"), ({"slot": {"clok": 1}}, "did you mean clock")):
            daemon.configure(**sections)
            daemon.send(signal.SIGHUP)
            until(lambda: cause in daemon.log())  # noqa: B023
        assert daemon.metrics()["aoi_config_last_reload_successful"] == 0
        until(lambda: updates(daemon) > after["s1"]["updates"] + 2)
    assert tap.slots() == sorted(set(tap.slots()))


def test_a_second_daemon_on_the_same_state_is_refused(broker, tmp_path):
    with (
        Daemon(tmp_path / "a", broker.url) as first,
        Daemon(tmp_path / "b", broker.url, state={"dir": "../a/state"}) as second,
    ):
        assert second.process.wait() == 1
        assert "another daemon" in second.log()
        until(first.ready)


def test_a_duplicate_client_id_is_named(mosquitto, tmp_path):
    with Daemon(tmp_path / "a", mosquitto.url) as first, Daemon(tmp_path / "b", mosquitto.url) as second:
        until(lambda: "another client using the client id" in first.log() + second.log())


def test_a_disk_that_takes_no_checkpoint_does_not_stop_control(broker, tmp_path):
    daemon = Daemon(tmp_path, broker.url, state={"checkpoint_interval_s": 0.05})
    (tmp_path / "state/state.tmp").mkdir(parents=True)
    with playing(daemon), daemon:
        until(lambda: daemon.metrics()["aoi_checkpoint_failures_total"] > 3 and updates(daemon) > 3)
    assert daemon.log().count("cannot save state") == 1


def test_cells_fail_over_to_another_node_of_a_cluster(tmp_path):
    with nats_cluster() as nodes:
        cells = fail_over(nodes, tmp_path, 700)
        # With fewer copies it would be luck which node can be spared.
        assert all(list(node.store.glob("jetstream/*/streams/$MQTT_sess")) for node in nodes)
    for _, before, resumed, after in cells:
        assert resumed["sensors"]["s1"]["energy_j"] > before["sensors"]["s1"]["energy_j"]
        assert worst_age_between(resumed, after) < 1.05  # a short window, which starts and ends mid-cycle

import json
from types import SimpleNamespace

import numpy as np
import pytest

from aoi_adapters.config import load_config
from aoi_simulator.live import client as client_module
from aoi_simulator.live.client import FleetClient
from aoi_simulator.scenario import Scenario
from aoi_simulator.studies import in_memory
from aoi_simulator.traces import load_trace
from tests.players import playing
from tests.processes import LOCKSTEP, Daemon, finish, until
from tests.simulator import sleepers

BOOKED = {"profile": "nrf52840", "airtime_s": 0.004, "wakes": "to_send"}
BOOKING = {
    "booking": 1,
    "slot": 0,
    "every_slots": 10,
    "resample": True,
    "attempts": [{"after_slots": 0, "subchannel": 1, "power_dbm": 0}],
}


class Bench:
    """A client of one booked sensor on 1 s timer slots, with a fake link and clock."""

    def __init__(self, monkeypatch):
        self.now, self.update_slots = 0.0, []
        monkeypatch.setattr(client_module, "time", SimpleNamespace(monotonic=lambda: self.now))
        monkeypatch.setattr(client_module, "BrokerConnection", self._connection)
        self.client = FleetClient(sleepers.fleet(sleepers.plan("to_send")), "c", None)

    def _connection(self, access, name, subscriptions, on_message):
        self.say = lambda topic, message: on_message(f"aoi/c/{topic}", json.dumps(message).encode(), False)
        return SimpleNamespace(turn=lambda deadline: None, publish=self._publish, ready=True)

    def _publish(self, messages):
        self.update_slots += [json.loads(payload)["slot"] for topic, payload in messages if "/update/" in topic]

    def run(self, seconds, first_beacon=None):
        for second in range(seconds):
            if first_beacon is not None:
                self.say("slot", {"slot": first_beacon + second})
            self.client.turn()
            self.now += 1


@pytest.mark.parametrize(("resumed_at", "later"), [(35, [40, 50]), (537, [542, 550]), (100_002, [100_007, 100_010])])
def test_with_no_beacons_the_fleet_counts_on_and_then_takes_up_the_new_numbers(monkeypatch, resumed_at, later):
    bench = Bench(monkeypatch)
    bench.say("booking/s1", BOOKING)
    bench.run(5, first_beacon=0)
    bench.run(30)
    assert bench.update_slots == [0, 10, 20, 30]
    bench.run(17, first_beacon=resumed_at)
    assert (bench.update_slots[4:], bench.client.fleet.slots) == (later, 52)


def test_beacons_that_were_only_held_up_add_no_slots(monkeypatch):
    bench = Bench(monkeypatch)
    bench.run(5, first_beacon=0)
    bench.run(10)
    for slot in range(5, 16):
        bench.say("slot", {"slot": slot})
        bench.client.turn()
    assert bench.client.fleet.slots == 16


def test_a_booking_that_breaks_the_rules_is_ignored(monkeypatch):
    bench = Bench(monkeypatch)
    bench.say("booking/s1", BOOKING)
    bench.say("booking/s1", BOOKING | {"every_slots": 3, "attempts": BOOKING["attempts"] * 2})
    bench.run(21, first_beacon=0)
    assert bench.update_slots == [0, 10, 20]


def test_in_lockstep_booked_sensors_fare_over_mqtt_as_they_do_in_memory(mosquitto, tmp_path):
    daemon = Daemon(tmp_path, mosquitto.url, slot=LOCKSTEP, radio=BOOKED)
    with playing(daemon, Scenario(3), slots=150) as client, daemon:
        until(lambda: client.finished)
    assert client.fleet.result() == in_memory.run(Scenario(3).fleet(load_config(daemon.config).plan), 150)


def test_a_recording_of_booked_sensors_replays_their_channel(mosquitto, tmp_path):
    daemon = Daemon(tmp_path, mosquitto.url, slot=LOCKSTEP, radio=BOOKED)
    with playing(daemon, pace_s=0.002), daemon:
        finish("aoi_simulator", "record", daemon.config, tmp_path / "t.csv", "--slots", 60, output=tmp_path / "log")
    plan, trace = load_config(daemon.config).plan, load_trace(tmp_path / "t.csv")
    assert trace.gain_db.shape == (60, 3, 4)
    assert not np.isnan(trace.gain_db).any()
    assert trace.gain_db[:, 0].mean() > trace.gain_db[:, 2].mean() + 10
    assert in_memory.run(Scenario(trace=trace).fleet(plan), 200).worst_age < 1.2

"""The guide's steps against a real ChirpStack, in real time. `make chirpstack` runs this file; `make test` does not.

With RECORD=1 it keeps the run in recorded.json.gz, to which test_recorded.py holds the adapter and the simulator.
"""

import contextlib
import gzip
import json
import os
import signal
import threading
import time
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from aoi_adapters.config import load_config
from aoi_adapters.mqtt.embedded_broker import end, spawn
from tests.chirpstack.devices import PORT, SET_INTERVAL, Device
from tests.chirpstack.server import Gateways, running
from tests.players import Tap
from tests.processes import Daemon, finish, until

RECORDING = Path(__file__).with_name("recorded.json.gz")
# The EM300's command, for intervals of seconds, so that the run takes minutes and not a day.
MODEL = {"port": PORT, "prefix": SET_INTERVAL.hex(), "value_bytes": 2, "byte_order": "little"}
MODEL |= {"min_interval_s": 2, "max_interval_s": 60}
WATCH_ALL = {
    "max_mean_age": "2h",
    "rules": [{"tags": {"room": "cold"}, "max_age": "30m"}, {"profile": "em300*", "max_age": "1h"}],
}
LIMIT_S = 4
# The server holds each uplink for 0.2 s, to hear it from other gateways, and ages are counted in steps of 0.1 s.
AGES_WITHIN_S = 0.6


def farm():
    near = [(-80, 9.0)]
    noisy_and_clear = [(-85, -6.0), (-103, 7.5)]
    return [
        Device("Cold store", "0200000000000001", "EM300-TH", noisy_and_clear, {"room": "cold"}, loses_every=9),
        Device("Cellar", "0200000000000002", "EM300-TH", near, payload_percent=7),
        Device("Silo", "0200000000000003", "Level", near, spreading_factor=12, adr=True, confirmed=True),
        Device("Pump house", "0200000000000004", "Meter", near, loses_every=4, empty_every=7, status_level=127),
    ]


class Recorder(Tap):
    """Keeps the applications' events and commands, with their times."""

    def __init__(self, port):
        super().__init__(port, "application/#")
        self.client.on_message = lambda _, __, message: self.messages.append(
            (time.time(), message.topic, json.loads(message.payload))
        )

    def of(self, device, ending):
        return [body for _, topic, body in list(self.messages) if topic.endswith(f"{device.eui}/{ending}")]


@contextlib.contextmanager
def switched_on(devices, gateways):
    stop = threading.Event()
    threads = [threading.Thread(target=device.run, args=(gateways, stop)) for device in devices]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join()


def wait_for_frames(device, frames):
    total = len(device.sent) + frames
    until(lambda: len(device.sent) >= total)


def reload(daemon, **sections):
    reloads = daemon.log().count("config reloaded")
    daemon.configure(**sections)
    daemon.send(signal.SIGHUP)
    until(lambda: daemon.log().count("config reloaded") > reloads)


def mean_age_s(device, from_s, to_s):
    times_s, samples_s = np.linspace(from_s, to_s, 100_000), np.array(device.samples_at_s())
    return float((times_s - samples_s[samples_s.searchsorted(times_s, side="right") - 1]).mean())


def test_the_daemon_watches_steers_and_restores_devices_behind_a_real_server(tmp_path):
    devices = cold_store, cellar, silo, pump_house = farm()
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(running(tmp_path))
        application = server.register(devices)
        recorder = stack.enter_context(Recorder(server.broker.port))
        gateways = stack.enter_context(Gateways(server.broker.port, devices))
        lorawan = {"server": "chirpstack", "application": application, "watch_all": WATCH_ALL}
        daemon = Daemon(tmp_path / "daemon", server.broker.url, [], radio=None, slot=None, lorawan=lorawan)
        stack.enter_context(daemon)
        until(daemon.ready)
        subscriber = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(server.broker.port), "-v", "-t", "#"]
        stack.callback(end, spawn(subscriber, tmp_path / "events.txt"))
        with switched_on(devices, gateways):
            watch(daemon, recorder, devices)
            list_from_saved_events(tmp_path, devices)
            restart(server, gateways, pump_house)
            steer(daemon, recorder, cold_store, cellar)
            pump_house.reboot()
            until(lambda: pump_house.sessions == 2)
            wait_for_frames(pump_house, 3)
            keep_the_limit(cold_store)
            restore(daemon, [cold_store, cellar])
        compare(daemon, devices)
        assert silo.acknowledged > silo.counts()["updates"] / 2
        assert not any(count for series, count in daemon.metrics().items() if "rejected" in series)
    print(f"ChirpStack {server.version}: {len(recorder.messages)} events and commands")
    if os.environ.get("RECORD"):
        record(server.version, recorder, devices)


def watch(daemon, recorder, devices):
    """The devices join, and appear with their names, rules, signals and batteries. Nothing is sent to them."""
    cold_store, cellar, silo, pump_house = devices
    until(lambda: all(len(device.sent) >= 12 for device in devices))
    shown = daemon.status()["sensors"]
    for device in devices:
        assert shown[device.eui]["name"] == device.name
        assert shown[device.eui]["interval_s"] == pytest.approx(device.interval_s, rel=0.1)
        assert recorder.of(device, "command/down") == []
    assert [shown[device.eui]["max_age_slots"] / 36_000 for device in devices] == [0.5, 1, 8, 8]  # hours
    assert [len(event["rxInfo"]) for event in recorder.of(cold_store, "event/up")][-1] == 2
    assert (shown[cold_store.eui]["rssi_dbm"], shown[cold_store.eui]["snr_db"]) == (-103, 7.5)
    assert "battery_percent" not in shown[cold_store.eui]
    assert (shown[cellar.eui]["battery_percent"], shown[pump_house.eui]["battery_percent"]) == (7, 50)
    assert shown[silo.eui]["spreading_factor"] == silo.spreading_factor == 7, "the server's ADR has acted"


def list_from_saved_events(folder, devices):
    """The gateways' Protobuf lies between the events."""
    saved, config = folder / "events.txt", folder / "saved.yaml"
    finish("aoi_adapters", "init", str(config), "--events", str(saved), output=folder / "init.log")
    settings = load_config(config).settings
    sensors = settings.sensors
    assert [rule.profile for rule in settings.lorawan.watch_all.rules] == ["EM300-TH", "Level", "Meter"]
    assert [sensor.id for sensor in sensors] == [device.eui for device in devices]
    assert [sensor.model for sensor in sensors] == ["milesight-em300", "milesight-em300", None, None]


def steer(daemon, recorder, near, leaving):
    """One device decrypts its command. The other is out of range until its own has expired, and is asked again."""
    leaving.reachable = False
    sensors = [{"id": device.eui, "max_mean_age_s": LIMIT_S, "model": "quick"} for device in (near, leaving)]
    reload(daemon, sensors=sensors, lorawan={"downlinks_per_day": 10, "duty_cycle": 1, "models": {"quick": MODEL}})
    (command,) = until(lambda: recorder.of(leaving, "command/down"))
    leaving.in_range = False
    until(lambda: near.commands)
    assert near.interval_s == daemon.status()["sensors"][near.eui]["asked_interval_s"] > LIMIT_S

    time.sleep(max(datetime.fromisoformat(command["expiresAt"]).timestamp() + 1 - time.time(), 0))
    leaving.in_range = leaving.reachable = True
    until(lambda: any(event["code"] == "EXPIRED" for event in recorder.of(leaving, "event/log")))
    assert leaving.commands == []
    until(lambda: leaving.commands)


def restart(server, gateways, device):
    """The gateways stop first and start last, so that it is certain which frames the server had."""
    gateways.forwarding = False
    time.sleep(2)
    server.stop()
    wait_for_frames(device, 2)
    server.start()
    time.sleep(1)
    gateways.forwarding = True


def keep_the_limit(device):
    """From its first command until now, through its losses."""
    wait_for_frames(device, 15)
    age_s = mean_age_s(device, device.commands[0][0], time.time())
    print(f"\nsteered from 3 s to {[seconds for _, seconds in device.commands]} s: mean age {age_s:.2f} s of {LIMIT_S}")
    assert LIMIT_S / 2 < age_s <= LIMIT_S


def restore(daemon, devices):
    assert [daemon.status()["sensors"][device.eui]["first_interval_s"] for device in devices] == [3, 3]
    reload(daemon, lorawan={"restore_intervals": True})
    until(lambda: [device.interval_s for device in devices] == [3, 3])
    wait_for_frames(devices[0], 8)
    assert daemon.status()["sensors"][devices[0].eui]["interval_s"] == pytest.approx(3, rel=0.1)
    print(f"restored: the devices decrypted {[[seconds for _, seconds in device.commands] for device in devices]}")


def compare(daemon, devices):
    time.sleep(3)  # for the last frames to pass the server
    shown, now_s = daemon.status()["sensors"], time.time()
    for device in devices:
        sensor, samples_s = shown[device.eui], device.samples_at_s()
        ages_s = sensor["age_slots"] / 10, sensor["mean_age_slots"] / 10
        played_s = now_s - samples_s[-1], mean_age_s(device, samples_s[0], now_s)
        print(
            f"{device.name}: {device.counts()}; age and mean age {np.round(ages_s, 2)}, played {np.round(played_s, 2)}"
        )
        assert {name: sensor[name] for name in device.counts()} == device.counts()
        assert ages_s == pytest.approx(played_s, abs=AGES_WITHIN_S)


def record(version, recorder, devices):
    played = {
        device.eui: {"counts": device.counts(), "samples_at_s": device.samples_at_s(), "commands": device.commands}
        for device in devices
    }
    run = {"chirpstack": version, "played": played, "messages": recorder.messages}
    RECORDING.write_bytes(gzip.compress(json.dumps(run, indent=1).encode(), mtime=0))

"""A large LoRaWAN network: `init` on 500 MB of events, and a daemon that adds 20,000 devices as it hears them."""

import json
import os
import subprocess
import sys
import time

from tests.lorawan import APPLICATION, chirpstack_uplink
from tests.players import Tap
from tests.processes import Daemon, Mosquitto, until

FILE_BYTES, DEVICES_IN_FILE = 500_000_000, 200
DEVICES, UPLINKS_PER_S = 20_000, 500


def uplink(device, counter):
    topic, event = chirpstack_uplink(counter, 600 * counter, f"{device + 1:016x}", object={"battery": 90, "level": 4})
    event["deviceInfo"]["deviceName"] = f"Tank {device} \N{GRINNING FACE}"
    return topic, json.dumps(event, ensure_ascii=False)


def read_file(folder):
    """The events are in one list on one line, with an emoji in each, which is the hardest form to read."""
    path, events = folder / "events.json", 0
    with path.open("wb") as file:
        file.write(b'{"result": [')
        while file.tell() < FILE_BYTES:
            file.write(uplink(events % DEVICES_IN_FILE, events // DEVICES_IN_FILE)[1].encode() + b",")
            events += 1
        file.write(b"{}]}")
    command = [sys.executable, "-m", "aoi_adapters", "init", folder / "heard.yaml", "--events", path]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    assert status == 0
    assert (folder / "heard.yaml").read_text().count("every 10 min, 0% lost") == DEVICES_IN_FILE
    cpu_s, megabytes = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6
    print(f"init: {FILE_BYTES / 1e6:.0f} MB, {events:,} events, in {cpu_s:.0f} s of CPU, {megabytes:.0f} MB resident")


def cpu_s_for_round(daemon, tap, counter):
    """Of the daemon, while each device sends one uplink."""
    before, began = daemon.metrics()["aoi_process_cpu_seconds_total"], time.monotonic()
    for device in range(DEVICES):
        time.sleep(max(began + device / UPLINKS_PER_S - time.monotonic(), 0))
        tap.client.publish(*uplink(device, counter))
    last = f'"{DEVICES:016x}"'
    until(lambda: last in (daemon.folder / "state/devices.json").read_text(), timeout_s=60)
    after = daemon.metrics()
    assert after["aoi_messages_received_total"] == DEVICES * (counter + 1)
    return after["aoi_process_cpu_seconds_total"] - before


def watch_all(folder):
    lorawan = {"server": "chirpstack", "application": APPLICATION, "watch_all": {"max_mean_age": "15m"}}
    with (
        Mosquitto(folder) as broker,
        Tap(broker.port, "none") as tap,
        Daemon(folder / "daemon", broker.url, [], radio=None, slot=None, lorawan=lorawan) as daemon,
    ):
        until(daemon.ready)
        new_s, known_s = (cpu_s_for_round(daemon, tap, counter) for counter in (0, 1))
        updates = [sensor["updates"] for sensor in daemon.status()["sensors"].values()]
        megabytes = daemon.metrics()["aoi_process_resident_memory_bytes"] / 1e6
    assert updates == [2] * DEVICES
    print(
        f"watch_all: {DEVICES:,} first uplinks, {UPLINKS_PER_S} a second, took {new_s:.1f} s of CPU:"
        f" {new_s / known_s:.2f} x what the second ones took. {megabytes:.0f} MB resident"
    )


def main(folder):
    read_file(folder)
    watch_all(folder)

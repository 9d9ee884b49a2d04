"""The daemon's share of a core, and its memory, with 2,000 and 20,000 booked sensors at a limit of 900 slots of 1 s.

The sensors join at a rate that the air can carry, in lockstep and far faster than life. Then a minute passes in real
time, with a scrape every 15 s and a checkpoint.
"""

import contextlib
import re
import time
from pathlib import Path

from aoi_adapters import logs
from aoi_adapters.config import load_config
from aoi_simulator.live.client import FleetClient
from aoi_simulator.scenario import Scenario
from aoi_simulator.world.faults import Faults
from tests.processes import Daemon, Mosquitto

JOIN_SLOTS, SETTLE_SLOTS, TIMED_SLOTS, SCRAPE_EVERY_SLOTS = 6000, 2000, 60, 15
RADIO = {"profile": "nrf52840", "packet_bytes": 100, "subchannels": 32, "wakes": "to_send"}
GIVE_UP_AFTER_S = 1500


def play(client, until_slot):
    give_up_at = time.monotonic() + GIVE_UP_AFTER_S
    while client.fleet.slots < until_slot:
        client.turn()
        if time.monotonic() > give_up_at:
            raise TimeoutError


def measure(folder, sensors):
    """The share of a core, peak megabytes, packets in a slot, and the share of sensors that are well."""
    with Mosquitto(folder) as broker:
        daemon = Daemon(folder / str(sensors), broker.url, sensors, limit=900)
        daemon.settings["radio"] = RADIO
        daemon.configure(slot={"clock": "lockstep", "duration_s": 1}, state={"checkpoint_interval_s": TIMED_SLOTS})
        config = load_config(daemon.config)
        fleet = Scenario(faults=Faults(join_within_slots=JOIN_SLOTS)).fleet(config.plan)
        with daemon:
            with contextlib.closing((client := FleetClient(fleet, config.cell, config.access())).link):
                play(client, JOIN_SLOTS + SETTLE_SLOTS)
            with contextlib.closing((client := FleetClient(fleet, config.cell, config.access(), pace_s=0.99)).link):
                play(client, fleet.slots + 5)
                began, before = time.monotonic(), daemon.metrics()
                for _ in range(TIMED_SLOTS // SCRAPE_EVERY_SLOTS):
                    play(client, fleet.slots + SCRAPE_EVERY_SLOTS)
                    seconds, after = time.monotonic() - began, daemon.metrics()
            peak_kb = int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{daemon.process.pid}/status").read_text())[1])
    cpu_s, packets = (
        after[name] - before[name] for name in ("aoi_process_cpu_seconds_total", "aoi_messages_received_total")
    )
    online = sum(value for series, value in after.items() if series.startswith("aoi_sensor_online"))
    return cpu_s / seconds, peak_kb * 1024 / 1e6, packets / TIMED_SLOTS - 1, online / sensors


def main(folder):
    logs.configure(40)
    print("sensors  share of a core  peak memory  packets a slot  online")
    found = []
    for sensors in (2000, 20_000):
        found.append(measure(folder, sensors))
        print("{:7}  {:15.1%}  {:8.0f} MB  {:14.1f}  {:6.1%}".format(sensors, *found[-1]))
    (small_cpu, small_mb, *_), (large_cpu, large_mb, *_) = found
    print(f"from 2,000 to 20,000: time {large_cpu / small_cpu:.1f} x, memory {large_mb / small_mb:.1f} x")

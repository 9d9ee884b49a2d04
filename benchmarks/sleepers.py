"""The daemon's share of a core, and its memory, with 2,000 and 20,000 booked sensors at a limit of 900 slots of 1 s.

The sensors join at a rate that the air can carry, in lockstep and far faster than life. Then a minute passes in real
time, with a scrape every 15 s and a checkpoint. The larger cell is also measured with `publish_state`.
"""

import contextlib
import json
import re
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from aoi_adapters import logs
from aoi_adapters.config import load_config
from aoi_simulator.live.client import FleetClient
from aoi_simulator.scenario import Scenario
from aoi_simulator.world.faults import Faults
from tests.players import Tap
from tests.processes import Daemon, Mosquitto

JOIN_SLOTS, SETTLE_SLOTS, TIMED_SLOTS, SCRAPE_EVERY_SLOTS = 6000, 2000, 60, 15
RADIO = {"profile": "nrf52840", "packet_bytes": 100, "subchannels": 32, "wakes": "to_send"}
GIVE_UP_AFTER_S = 1500
MAX_MEMORY_MB = 250
PUBLISHING_SETTLES_SLOTS = 75  # packets of the fast part are published up to a minute later
CASES = (
    (2000, "nothing", None),
    (20_000, "nothing", None),
    (20_000, "state", {}),
    (20_000, "state and discovery", {"home_assistant": True}),
)


def play(client, until_slot):
    give_up_at = time.monotonic() + GIVE_UP_AFTER_S
    while client.fleet.slots < until_slot:
        client.turn()
        if time.monotonic() > give_up_at:
            raise TimeoutError


class Result(NamedTuple):
    """What one cell cost in the timed minute."""

    core_share: float
    peak_mb: float
    packets: float
    states: Counter
    online_share: float


def count_states(messages, first):
    """The states from the `first` on, by what each adds to its sensor's last: a packet, only a state, or nothing."""
    newest, counts = dict(messages[:first]), Counter()
    for topic, payload in messages[first:]:
        if topic not in newest:  # the broker may drop retained messages for a late subscriber
            newest[topic] = payload
            continue
        old, new = json.loads(newest[topic]), json.loads(payload)
        if (new["last_seen"] or "") > (old["last_seen"] or ""):
            counts["a packet"] += 1
        else:
            counts["a change" if new["state"] != old["state"] else "nothing"] += 1
        newest[topic] = payload
    return counts


def measure(folder, sensors, publish_state):
    folder.mkdir()
    with Mosquitto(folder) as broker:
        daemon = Daemon(folder, broker.url, sensors, limit=900, publish_state=publish_state)
        daemon.settings["radio"] = RADIO
        daemon.configure(slot={"clock": "lockstep", "duration_s": 1}, state={"checkpoint_interval_s": TIMED_SLOTS})
        config = load_config(daemon.config)
        fleet = Scenario(faults=Faults(join_within_slots=JOIN_SLOTS)).fleet(config.plan)
        with daemon:
            with contextlib.closing((client := FleetClient(fleet, config.cell, config.access())).connection):
                play(client, JOIN_SLOTS + SETTLE_SLOTS)
            with (
                Tap(broker.port, "aoi/test/state/+") as tap,
                contextlib.closing(
                    (client := FleetClient(fleet, config.cell, config.access(), pace_s=0.99)).connection
                ),
            ):
                play(client, fleet.slots + (5 if publish_state is None else PUBLISHING_SETTLES_SLOTS))
                began, before, states_before = time.monotonic(), daemon.metrics(), len(tap.messages)
                for _ in range(TIMED_SLOTS // SCRAPE_EVERY_SLOTS):
                    play(client, fleet.slots + SCRAPE_EVERY_SLOTS)
                    seconds, after = time.monotonic() - began, daemon.metrics()
                states = count_states(list(tap.messages), states_before)
            peak_kb = int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{daemon.process.pid}/status").read_text())[1])
    cpu_s, received = (
        after[name] - before[name] for name in ("aoi_process_cpu_seconds_total", "aoi_messages_received_total")
    )
    online = sum(value for series, value in after.items() if series.startswith("aoi_sensor_online"))
    packets = received - TIMED_SLOTS  # each slot also has the gateway's empty batch
    return Result(cpu_s / seconds, peak_kb * 1024 / 1e6, packets, states, online / sensors)


def main(folder):
    logs.configure(40)
    print("sensors  publishes            share of a core  peak memory  packets  online  states for")
    results = []
    for number, (sensors, publishes, section) in enumerate(CASES):
        results.append(result := measure(folder / str(number), sensors, section))
        print(
            f"{sensors:7}  {publishes:19}  {result.core_share:15.1%}  {result.peak_mb:8.0f} MB"
            f"  {result.packets:7.0f}  {result.online_share:6.1%}"
            + "".join(f"  {cause} {count}" for cause, count in result.states.items())
        )
    small, large = results[:2]
    print(
        f"from 2,000 to 20,000: time {large.core_share / small.core_share:.1f} x, "
        f"memory {large.peak_mb / small.peak_mb:.1f} x"
    )
    peak_mb = max(result.peak_mb for result in results)
    print(
        f"the highest peak, {peak_mb:.0f} MB, is {'within' if peak_mb <= MAX_MEMORY_MB else 'OVER'} {MAX_MEMORY_MB} MB"
    )

"""The config that `aoictl init --events` writes for 150 unlike LoRaWAN devices, tried for the month that follows.

`python -m benchmarks.first_config [DAYS [SEED [bursts]]]` gives `init` so many days of events. Every device dies at a
random time in the month's last week. It takes some minutes, so `make bench` leaves it out.
"""

import json
import sys
import tempfile
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from aoi_adapters.config import parse_config
from aoi_adapters.config.lorawan import watched_device
from aoi_adapters.config.watch_rules import entry_under, rule_for
from aoi_adapters.starters.lorawan import Login, Source, starter_for
from aoi_controller.accounting.sensor_state import SensorState
from aoi_controller.cell import Cell
from aoi_controller.events import Notice, Uplink
from aoi_controller.readings import Reading
from tests.lorawan import chirpstack_uplink

DAY_S, MONTH_S = 86400, 30 * 86400
DEVICES = 150
INTERVALS_S = (60, 300, 600, 900, 1200, 3600, 6 * 3600, 12 * 3600, DAY_S)
OPENINGS_PER_DAY = (2, 10, 40)
LOSSES = (0, 0.02, 0.1, 0.3, 0.5)
BURST_GOES_ON = 0.7
ALERTING = {state for state in SensorState if SensorState.SILENT <= state <= SensorState.STALE}


@dataclass
class Device:
    eui: str
    profile: str
    interval_s: int | None  # None: a door
    loss: float
    heard_at_s: np.ndarray
    counters: np.ndarray

    def between(self, from_s, to_s):
        chosen = (from_s <= self.heard_at_s) & (self.heard_at_s < to_s)
        return zip(self.heard_at_s[chosen].tolist(), self.counters[chosen].tolist(), strict=True)


def made_up(number, duration_s, in_bursts, rng):
    """One in five is a door, which sends when it opens and shuts. Half of those are used only in working hours."""
    interval_s, loss = None if number % 5 == 0 else int(rng.choice(INTERVALS_S)), float(rng.choice(LOSSES))
    if interval_s:
        sent_s = np.cumsum(interval_s * rng.uniform(1, 1.01, duration_s // interval_s + 1)) - interval_s * rng.random()
    else:
        opened_s = rng.uniform(0, duration_s, rng.poisson(rng.choice(OPENINGS_PER_DAY) * duration_s / DAY_S))
        if number % 10 == 0:
            opened_s += 8 * 3600 - opened_s % DAY_S * 14 / 24
            opened_s = opened_s[opened_s // DAY_S % 7 < 5]
        sent_s = np.sort(np.r_[opened_s, opened_s + rng.exponential(30, len(opened_s))])
    goes_on = BURST_GOES_ON if in_bursts and loss else loss
    lost = [False]
    for chance in rng.random(len(sent_s)).tolist():
        lost.append(chance < (goes_on if lost[-1] else loss * (1 - goes_on) / (1 - loss)))
    counters = np.flatnonzero(~np.array(lost[1:]))
    profile = f"Every {interval_s} s" if interval_s else "Door"
    return Device(f"{number + 1:016x}", profile, interval_s, loss, sent_s[counters], counters)


def first_config(devices, recorded_s):
    with tempfile.NamedTemporaryFile("w") as file:
        for device in devices:
            for time_s, counter in device.between(0, recorded_s):
                _, event = chirpstack_uplink(counter, time_s, device.eui)
                event["deviceInfo"]["deviceProfileName"] = device.profile
                print(json.dumps(event), file=file)
        file.flush()
        path = Path("cell.yaml")
        return parse_config(
            starter_for(path, Source(Path(file.name), None, None, "", 0), Login(None, None, None)), path
        )


def sensor_for(config, device):
    """One that `init` did not hear comes under `watch_all`."""
    if device.eui in config.plan.ids:
        return config.plan.sensors[config.plan.ids.index(device.eui)]
    watch_all = config.settings.lorawan.watch_all
    return watched_device(config.settings, entry_under(watch_all, rule_for(watch_all, device.profile, {}), device.eui))


def try_out(plan, uplinks):
    """The states that would have raised an alert while it lived, and whether one does at its deadline afterwards."""
    cell, alerts, last_s = Cell(plan), set(), uplinks[0][0]
    limit_s, deadline_s = (one[0] * plan.timing.duration_s for one in (plan.limit_slots, plan.max_age_slots))

    def state_at(now_s):
        return SensorState(cell.readings(now_s)[Reading.STATE][0])

    cell.poll(last_s)
    for time_s, counter in uplinks:
        cell.poll(time_s)
        cell.catch_up()
        if time_s - last_s > limit_s:  # a state can worsen only while the age is above the limit
            alerts.add(state_at(time_s))
        cell.receive(Notice(0, Uplink(counter, stamp_s=time_s)), last_s := time_s)
    cell.poll(last_s + deadline_s + 1)
    cell.catch_up()
    noticed = state_at(last_s + deadline_s + 1) in ALERTING
    return alerts & ALERTING, noticed, deadline_s


def main(days=7, seed=0, in_bursts=False):
    rng, recorded_s = np.random.default_rng(int(seed)), int(days) * DAY_S
    devices = [made_up(number, recorded_s + MONTH_S, in_bursts, rng) for number in range(DEVICES)]
    config = first_config(devices, recorded_s)
    false_alerts, deaths_noticed, deadlines = 0, 0, defaultdict(list)
    for device in devices:
        uplinks = list(device.between(recorded_s, recorded_s + MONTH_S - 7 * DAY_S * rng.random()))
        alerts, noticed, deadline_s = try_out(replace(config.plan, sensors=(sensor_for(config, device),)), uplinks)
        false_alerts, deaths_noticed = false_alerts + bool(alerts), deaths_noticed + noticed
        if alerts:
            print(f"{device.profile}, {device.loss:.0%} lost: {', '.join(state.name.lower() for state in alerts)}")
        kind = "doors, in days" if not device.interval_s else "to 1 h" if device.interval_s <= 3600 else "from 6 h"
        deadlines[kind, device.loss].append(deadline_s / (device.interval_s or DAY_S))
    print(f"Of {DEVICES} devices, {false_alerts} had a false alert, and {deaths_noticed} deaths were noticed in time.")
    print("Deadlines in intervals: median (range)")
    for (kind, loss), values in sorted(deadlines.items()):
        print(f"{kind}, {loss:.0%} lost: {np.median(values):.1f} ({min(values):.1f} to {max(values):.1f})")


if __name__ == "__main__":
    main(*sys.argv[1:])

"""A small cell whose time the test sets, and what each view says of it."""

import json
from dataclasses import replace

import numpy as np

from aoi_adapters.cli import terminal
from aoi_adapters.cli.status_view import render
from aoi_adapters.monitoring.metrics import DaemonStats, Metrics
from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.monitoring.status_json import status_json
from aoi_controller.cell import Cell
from aoi_controller.events import Batch, BatteryLevel, Notice, Update, Uplink
from aoi_controller.plan import Plan, Sensor, Timing
from tests import lorawan
from tests.cells import radio

IDEAL = radio(4, airtime_s=0.0032, sample_energy_j=60e-6)
REAL = radio(4, tx_current_ma={0: 5}, sensitivity_dbm=-95, sleep_current_ua=3, battery_mah=230)


def gateway_cell(*sensors):
    cell = Cell(Plan(sensors or (Sensor("a", 4, IDEAL), Sensor("b", 4, REAL)), Timing("gateway")))
    cell.listen(0)
    return cell


def run(cell, slots, lost=lambda slot: False):
    """Slot n begins at n seconds, and every grant is delivered, unless its slot's packets are `lost`."""
    everyone = np.arange(len(cell.plan.sensors))
    for slot in range(cell.next_slot, cell.next_slot + slots):
        cell.receive(Batch(slot, everyone, np.full((len(everyone), 4), -60.0)), slot)
        while schedule := cell.poll(slot):
            for grant in schedule.grants:
                cell.receive(Update(slot, grant.sensor, lost(slot)), slot)
    return cell


class Network:
    """Watched LoRaWAN devices with a limit of 15 minutes. Each sends every 25, a few minutes after the last."""

    def __init__(self, devices, percent=None):
        plan = lorawan.config(limit_s=900).plan
        watched = (replace(plan.sensors[0], id=f"{number:016x}", steering=None) for number in range(devices))
        self.plan = replace(plan, sensors=tuple(watched))
        self.cell, self._minute, self._percent = Cell(self.plan), 0, percent or [None] * devices

    def send_for(self, hours, devices=None):
        for _ in range(round(60 * hours)):
            self._minute += 1
            while self.cell.poll(now := 60.0 * self._minute):
                pass
            for device in range(len(self.plan.sensors)) if devices is None else devices:
                if self._minute % 25 == 5 * device:
                    uplink = Uplink(self._minute // 25, stamp_s=now, battery=BatteryLevel(self._percent[device]))
                    self.cell.receive(Notice(device, uplink), now)
        return self

    def snapshot(self, **more):
        return Snapshot.of(self.cell, 60.0 * self._minute, **more)


def status(snapshot):
    return json.loads(status_json("c", snapshot))


def shown(fetched, width=400):
    console = terminal.console()
    console.width = width
    with console.capture() as capture:
        console.print(render(fetched, None, width))
    return [line.rstrip() for line in capture.get().splitlines()]


def metrics(snapshot):
    page = b"".join(Metrics().page("c", snapshot, DaemonStats(1, 0, 0, 0))).decode()
    return {
        name: float(value) for name, _, value in (line.rpartition(" ") for line in page.splitlines() if line[0] != "#")
    }

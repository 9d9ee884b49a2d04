"""A small cell whose time the test sets, and what each view says of it."""

import json

import numpy as np

from aoi_adapters.cli import terminal
from aoi_adapters.cli.status_view import render
from aoi_adapters.monitoring.metrics import Metrics, Vitals
from aoi_adapters.monitoring.status_json import status_json
from aoi_controller.cell import Cell
from aoi_controller.events import Batch, Update
from aoi_controller.plan import Plan, Sensor, Timing
from tests.cells import radio

IDEAL = radio(4, airtime_s=0.0032, sample_energy_j=60e-6)
REAL = radio(4, tx_current_ma={0: 5}, sensitivity_dbm=-95, sleep_current_ua=3, battery_mah=230)


def gateway_cell(*sensors):
    cell = Cell(Plan(sensors or (Sensor("a", 4, IDEAL), Sensor("b", 4, REAL)), Timing("gateway")))
    cell.wait_from(0)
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


def status(snapshot):
    return json.loads(status_json("c", snapshot))


def shown(fetched, width=400):
    console = terminal.console()
    console.width = width
    with console.capture() as capture:
        console.print(render(fetched, None, width))
    return [line.rstrip() for line in capture.get().splitlines()]


def metrics(snapshot):
    page = Metrics().page("c", snapshot, Vitals(1, 0, 0, 0)).decode()
    return {
        name: float(value) for name, _, value in (line.rpartition(" ") for line in page.splitlines() if line[0] != "#")
    }

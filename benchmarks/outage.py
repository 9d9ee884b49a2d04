"""The gateway goes down and comes back: how soon sleeping sensors are heard, in the simulator.

`python -m benchmarks.outage SEED...` plays other seeds.
"""

import json
import sys
from collections import deque
from pathlib import Path

import numpy as np

from aoi_adapters.config import parse_config
from aoi_controller.cell import Cell
from aoi_simulator.scenario import Scenario
from aoi_simulator.studies import in_memory
from aoi_simulator.world.faults import Faults

SEEDS = (100, 101, 102)
CELLS = ((10, 15, 16), (10, 15, 15), (120, 15, 16), (120, 15, 15), (1000, 900, 2))  # sensors, limit, subchannels
DAY_SLOTS = 86_400
SWITCH_ON_PERIODS, SETTLE_PERIODS, MIN_SETTLE_SLOTS = 3, 4, 1500


def cell_of(sensors, limit, subchannels):
    settings = {
        "cell": "outage",
        "slot": {"clock": "gateway", "duration_s": 1},
        "radio": {"profile": "nrf52840", "packet_bytes": 100, "wakes": "to_send", "subchannels": subchannels},
        "sensors": [{"id": f"s{number + 1}", "max_mean_age_slots": limit} for number in range(sensors)],
    }
    return parse_config(json.dumps(settings), Path("the benchmark's cell")).plan


def heard_after(plan, period, outage_slots, seed):
    """The shares of sensors heard within two and five periods of the gateway's return."""
    first = SWITCH_ON_PERIODS * period + max(SETTLE_PERIODS * period, MIN_SETTLE_SLOTS)
    end = first + outage_slots
    faults = Faults(gateway_down=((first, end),), join_within_slots=SWITCH_ON_PERIODS * period)
    cell, fleet, shares = Cell(plan), Scenario(seed, faults=faults).fleet(plan), []
    for periods in (2, 5):
        deque(in_memory.schedules(cell, fleet, end + periods * period - fleet.slots), maxlen=0)
        ages = np.array([sensor.age_slots for sensor in fleet.result().sensors.values()])
        shares.append(np.mean(ages < periods * period))
    return shares


def main(folder=None, seeds=SEEDS):
    print("sensors  limit  subchannels  outage    heard within two periods   within five (mean, and the worst seed)")
    for sensors, limit, subchannels in CELLS:
        plan, period = cell_of(sensors, limit, subchannels), 2 * limit - 1
        for name, slots in (("3 rounds", 3 * period), ("a day", DAY_SLOTS)):
            shares = np.array([heard_after(plan, period, slots, seed) for seed in seeds])
            two, five = (f"{column.mean():.1%} ({column.min():.1%})" for column in shares.T)
            print(f"{sensors:>7}  {limit:>5}  {subchannels:>11}  {name:<8}  {two:<25}  {five}", flush=True)


if __name__ == "__main__":
    main(seeds=[int(seed) for seed in sys.argv[1:]] or SEEDS)

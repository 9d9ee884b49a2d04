"""Runs with no faults: the booked cell, its rivals, and our own simulator on the same gains."""

import json
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aoi_adapters.bridge.frames import MAX_SUBCHANNELS
from aoi_controller.arrays import Floats
from aoi_controller.events import Attempt, Booking
from aoi_simulator.scenario import Scenario
from aoi_simulator.studies import in_memory
from aoi_simulator.traces.trace import Trace
from aoi_simulator.world.faults import Faults
from firmware.ns3.cell_setup import CellSetup
from firmware.ns3.charge import current_ua, energy_j
from firmware.ns3.rig import Rig

_WIFI_SUBCHANNELS = (5, 6, 7, 8)
_TIMER_ATTEMPTS = 8


@dataclass(frozen=True)
class Outcome:
    """What a run measured, by sensor. Currents are the radio's, without sleep."""

    mean_age_slots: Floats
    packets: Floats
    lost: Floats
    current_ua: Floats
    estimate_ua: Floats | None = None  # the daemon's


def booked(setup: CellSetup, slots: int) -> Outcome:
    with Rig(setup) as rig:
        rig.run_to(slots)
        estimate_j = np.array([sensor["energy_j"] for sensor in rig.status()["sensors"].values()])
        return _measure(setup, rig, current_ua(setup.plan, estimate_j, slots))


def timer(setup: CellSetup, slots: int) -> Outcome:
    """Full power, as rarely as the limit allows, and a retry in each slot on another subchannel.

    It has the same firmware, so it keeps time for nothing. Its first attempts never collide, and it hears one booking.
    """
    subchannels, full_dbm = setup.plan.subchannels, setup.plan.sensors[0].radio.levels_dbm[-1]
    standing = []
    for number in range(setup.sensors):
        first = number * subchannels // setup.sensors
        retries = range(min(_TIMER_ATTEMPTS, setup.period_slots))
        attempts = tuple(Attempt(retry, (first + 7 * retry) % subchannels, full_dbm) for retry in retries)
        phase = number * setup.period_slots // setup.sensors
        standing.append(Booking(number, 1, phase, setup.period_slots, True, attempts))
    with Rig(setup, standing) as rig:
        rig.run_to(slots)
        return _measure(setup, rig)


def sticky_timer(setup: CellSetup, slots: int, margin_db: float) -> Outcome:
    """The timer's times, with the subchannels and levels that sensor.cc chooses for this target."""
    return timer(setup.with_options(f"--sticky-margin-db={margin_db}"), slots)


def simulated(setup: CellSetup, slots: int) -> Outcome:
    """Our own simulator on ns-3's gains, with its sensitivity, and with losses in place of its Wi-Fi."""
    plan = setup.plan
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "gains")
        world = json.loads(subprocess.check_output(setup.with_options(f"--gains={path}", f"--gains-s={slots}").command))
        gain_db = np.fromfile(path, np.float32).astype(float).reshape(-1, setup.sensors, MAX_SUBCHANNELS)
        gain_db = gain_db[:, :, : plan.subchannels]  # the scenario records the whole band
    faults = Faults(
        sensitivity_error_db=world["sensitivity_dbm"] - plan.sensors[0].radio.threshold_dbm,
        jam=((_WIFI_SUBCHANNELS, world["wifi_overlap"]),),
    )
    result = in_memory.run(Scenario(trace=Trace(gain_db), faults=faults).fleet(plan), slots)
    columns = [(one.mean_age_slots, one.packets, one.losses, one.energy_j) for one in result.sensors.values()]
    age_slots, packets, lost, spent_j = np.array(columns, float).T
    return Outcome(age_slots, packets, lost, current_ua(plan, spent_j, slots))


def _measure(setup: CellSetup, rig: Rig, estimate_ua: Floats | None = None) -> Outcome:
    usages = rig.usage()
    packets = np.array([usage["packets"] for usage in usages], float)
    lost = packets - list(rig.updates.values())
    radio_ua = current_ua(setup.plan, energy_j(setup.plan, usages), len(rig.ages))
    return Outcome(np.mean(rig.ages, axis=0), packets, lost, radio_ua, estimate_ua)

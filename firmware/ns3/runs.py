"""The runs that `make ns3` makes, and what each of them measures."""

import json
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from aoi_adapters.config import load_config
from aoi_controller.arrays import Floats
from aoi_controller.events import Attempt, Booking
from aoi_controller.plan import Plan
from aoi_controller.radio import Radio
from aoi_simulator.scenario import Scenario
from aoi_simulator.studies import in_memory
from aoi_simulator.traces.trace import Trace
from aoi_simulator.world.faults import Faults
from firmware.ns3.rig import CELL, Rig, scenario

# The nRF52840 with its processor, from the same sheet as the profile's table.
_LISTENING_MA = 6.5
# ns-3 has no model of waking. The profile's exchange includes it, beside a turnaround and a plain acknowledgement.
_PLAIN_ACK_S = 192e-6 + 11 * 32e-6
_WIFI_SUBCHANNELS = (5, 6, 7, 8)
_TIMER_ATTEMPTS = 8
_OUTAGE_S, _DAEMON_DOWN_SLOTS = 2, 200
_SETTLING_SLOTS, _FAULT_EVERY_SLOTS = 300, 1200


@dataclass(frozen=True)
class Outcome:
    """By sensor. Currents are the radio's, without sleep."""

    mean_age_slots: Floats
    packets: Floats
    lost: Floats
    current_ua: Floats
    estimate_ua: Floats | None = None  # the daemon's


@dataclass(frozen=True)
class Recovery:
    """The ages that followed one fault."""

    fault: str
    peak_age_slots: int  # of any sensor, until the next fault
    mean_age_slots: Floats  # by sensor, over the same time
    settled_age_slots: Floats  # the same, without the first _SETTLING_SLOTS


def plan() -> Plan:
    return load_config(CELL).plan


def booked(slots: int, options: list[str]) -> Outcome:
    with Rig(options) as rig:
        rig.run_to(slots)
        return _measure(rig, rig.status())


def timer(slots: int, options: list[str]) -> Outcome:
    """Full power, as rarely as the limit allows, and a retry in each slot on another subchannel.

    It has the same firmware, so it keeps time for nothing. Its sensors never collide, and never hear a booking.
    """
    cell, standing = plan(), []
    for number, sensor in enumerate(cell.sensors):
        period, first = int(2 * sensor.limit_slots - 1), number * cell.subchannels // len(cell.sensors)
        attempts = tuple(
            Attempt(retry, (first + 7 * retry) % cell.subchannels, sensor.radio.levels_dbm[-1])
            for retry in range(min(_TIMER_ATTEMPTS, period))
        )
        standing.append(Booking(number, 1, 0, period, True, attempts))
    with Rig(options, standing) as rig:
        rig.run_to(slots)
        return _measure(rig)


def simulated(slots: int, options: list[str]) -> Outcome:
    """Our own simulator on ns-3's gains, with its sensitivity, and with losses in place of its Wi-Fi."""
    cell = plan()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "gains")
        world = json.loads(subprocess.check_output(scenario([*options, f"--gains={path}", f"--gains-s={slots}"])))
        gain_db = np.fromfile(path, np.float32).astype(float).reshape(-1, len(cell.sensors), cell.subchannels)
    radio = cell.sensors[0].radio
    faults = Faults(
        sensitivity_error_db=world["sensitivity_dbm"] - radio.threshold_dbm,
        jam=((_WIFI_SUBCHANNELS, world["wifi_overlap"]),),
    )
    result = in_memory.run(Scenario(trace=Trace(gain_db), faults=faults).fleet(cell), slots)
    columns = [(one.mean_age_slots, one.packets, one.losses, one.energy_j) for one in result.sensors.values()]
    age_slots, packets, lost, energy_j = np.array(columns, float).T
    return Outcome(age_slots, packets, lost, _current_ua(energy_j, slots))


def recoveries(options: list[str]) -> list[Recovery]:
    def reboot_sensor(rig: Rig) -> None:
        rig.tell(f"reboot {len(rig.updates) - 1}")

    def kill_daemon(rig: Rig) -> None:
        rig.kill("daemon")
        rig.run_to(len(rig.ages) + _DAEMON_DOWN_SLOTS)
        rig.start_daemon()

    def restart_bridge(rig: Rig) -> None:
        rig.kill("bridge")
        rig.start_bridge()

    def reset_sink(rig: Rig) -> None:
        rig.tell(f"reset {_OUTAGE_S}")
        rig.step()

    def cut_power(rig: Rig) -> None:
        reset_sink(rig)
        restart_bridge(rig)

    faults: dict[str, Callable[[Rig], None]] = {
        "the farthest sensor reboots": reboot_sensor,
        f"the daemon is killed, for {_DAEMON_DOWN_SLOTS} slots": kill_daemon,
        "the bridge is killed": restart_bridge,
        "sink and bridge both restart, and lose the time": cut_power,
        f"the sink resets, for {_OUTAGE_S} s": reset_sink,  # last, because it alone depends on the real clock
    }
    found = []
    with Rig(options) as rig:
        rig.run_to(_FAULT_EVERY_SLOTS)
        for name, cause in faults.items():
            began = len(rig.ages)
            cause(rig)
            rig.run_to(began + _FAULT_EVERY_SLOTS)
            ages = np.array(rig.ages[began:])
            found.append(Recovery(name, int(ages.max()), ages.mean(axis=0), ages[_SETTLING_SLOTS:].mean(axis=0)))
    return found


def _measure(rig: Rig, status: dict[str, Any] | None = None) -> Outcome:
    usages, slots = rig.usage(), len(rig.ages)
    packets = np.array([usage["packets"] for usage in usages], float)
    energy_j = np.array([_energy_j(one.radio, usage) for one, usage in zip(plan().sensors, usages, strict=True)])
    estimate_j = np.array([one["energy_j"] for one in status["sensors"].values()]) if status else None
    return Outcome(
        np.mean(rig.ages, axis=0),
        packets,
        packets - list(rig.updates.values()),
        _current_ua(energy_j, slots),
        None if estimate_j is None else _current_ua(estimate_j, slots),
    )


def _energy_j(radio: Radio, usage: dict[str, Any]) -> float:
    """From the time that ns-3's radio spent in each state."""
    assert radio.supply_v
    assert radio.tx_current_ma
    waking_mc = 1e3 * (radio.exchange_energy_j or 0) / radio.supply_v - _LISTENING_MA * _PLAIN_ACK_S
    sending_mc = sum(dict(radio.tx_current_ma)[float(dbm)] * seconds for dbm, seconds in usage["sending_s"].items())
    charge_mc: float = sending_mc + _LISTENING_MA * usage["listening_s"] + waking_mc * usage["wakings"]
    return radio.supply_v * charge_mc / 1e3


def _current_ua(energy_j: Floats, slots: int) -> Floats:
    cell = plan()
    supply_v = np.array([one.radio.supply_v for one in cell.sensors], float)
    current_ua: Floats = 1e6 * energy_j / supply_v / (slots * cell.timing.duration_s)
    return current_ua

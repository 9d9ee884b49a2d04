"""Runs in which a part of the cell fails, and how the sensors come back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aoi_controller.arrays import Floats
from firmware.ns3.cell_setup import CellSetup
from firmware.ns3.rig import Rig

_OUTAGE_S, _DAEMON_DOWN_SLOTS = 2, 200
_SETTLING_SLOTS, _FAULT_EVERY_SLOTS = 300, 1200


@dataclass(frozen=True)
class Recovery:
    """The ages that followed one fault."""

    fault: str
    peak_age_slots: int  # of any sensor, until the next fault
    mean_age_slots: Floats  # by sensor, over the same time
    settled_age_slots: Floats  # the same, without the first _SETTLING_SLOTS


def recoveries(setup: CellSetup) -> list[Recovery]:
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
    with Rig(setup) as rig:
        rig.run_to(_FAULT_EVERY_SLOTS)
        for name, cause in faults.items():
            began = len(rig.ages)
            cause(rig)
            rig.run_to(began + _FAULT_EVERY_SLOTS)
            ages = np.array(rig.ages[began:])
            found.append(Recovery(name, int(ages.max()), ages.mean(axis=0), ages[_SETTLING_SLOTS:].mean(axis=0)))
    return found

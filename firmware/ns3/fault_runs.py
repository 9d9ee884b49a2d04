"""Runs in which a part of the cell fails, and how the sensors come back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from aoi_controller.arrays import Floats
from firmware.ns3.cell_setup import CellSetup
from firmware.ns3.rig import Rig

_OUTAGE_S = 2
_DAEMON_DOWN_SLOTS = 200
_SETTLING_SLOTS = 300
_FAULT_EVERY_SLOTS = 1200
_WARM_UP_PERIODS = 4
_MIN_WARM_UP_SLOTS = 600
_MAX_PERIODS_AWAITED = 5
_JOINING_SLOTS = 60  # in which sensors that are switched on first find the sink, whatever their clocks


@dataclass(frozen=True)
class Recovery:
    """The ages that followed one fault."""

    fault: str
    peak_age_slots: int  # of any sensor, until the next fault
    mean_age_slots: Floats  # by sensor, over the same time
    settled_age_slots: Floats  # the same, without the first _SETTLING_SLOTS


@dataclass(frozen=True)
class FrameCount:
    """What all the sensors together have sent, and how much of it arrived."""

    frames: int  # packets and probes
    deliveries: int

    @classmethod
    def of(cls, rig: Rig) -> Self:
        return cls(sum(usage["frames"] for usage in rig.usage()), sum(rig.updates.values()))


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

    def restart_both(rig: Rig) -> None:
        reset_sink(rig)
        restart_bridge(rig)

    faults: dict[str, Callable[[Rig], None]] = {
        "the farthest sensor reboots": reboot_sensor,
        f"the daemon is killed, for {_DAEMON_DOWN_SLOTS} slots": kill_daemon,
        "the bridge is killed": restart_bridge,
        "sink and bridge both restart, and lose the time": restart_both,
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


def outage(setup: CellSetup, slots: int) -> Floats:
    """The sink is mute, but keeps its time. Returns the slots from its return until each sensor is heard."""
    with Rig(setup) as rig:
        _warm_up(rig, setup)
        rig.tell(f"mute {slots}")
        rig.step()
        return _slots_until_heard(rig, setup)


def power_cut(setup: CellSetup, slots: int) -> Floats:
    """Sink, bridge and daemon are off, and the time is lost. Returns the same."""
    with Rig(setup) as rig:
        _warm_up(rig, setup)
        rig.tell(f"cut {slots}")
        rig.step()
        rig.kill("bridge")
        rig.kill("daemon")
        rig.start_daemon()
        rig.start_bridge()
        rig.step()
        return _slots_until_heard(rig, setup)


def cold_day(setup: CellSetup, slots: int) -> tuple[Floats, FrameCount, FrameCount]:
    """Returns each sensor's mean age, and the frames sent by the end of joining and by the end of the run."""
    with Rig(setup) as rig:
        rig.run_to(_JOINING_SLOTS)
        joining = FrameCount.of(rig)
        rig.run_to(slots)
        return np.mean(rig.ages, axis=0), joining, FrameCount.of(rig)


def _warm_up(rig: Rig, setup: CellSetup) -> None:
    rig.run_to(max(_WARM_UP_PERIODS * setup.period_slots, _MIN_WARM_UP_SLOTS))


def _slots_until_heard(rig: Rig, setup: CellSetup) -> Floats:
    """inf for a sensor that was not."""
    updates_before, waited = np.array(list(rig.updates.values())), np.full(setup.sensors, np.inf)
    for slots in range(1, _MAX_PERIODS_AWAITED * setup.period_slots + 1):
        rig.step()
        heard = np.array(list(rig.updates.values())) > updates_before
        waited[heard & np.isinf(waited)] = slots
        if heard.all():
            break
    return waited

"""This checkout against another: the cycle of sensors that report, and the cost of 20,000 that sleep.

    python -m benchmarks.release OTHER/.venv/bin/python

Only the daemon comes from the other checkout. Each ratio is this one's figure over the other's.
"""

import contextlib
import math
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from aoi_adapters import logs
from benchmarks import sleepers
from benchmarks.peers import scripted_sensors
from benchmarks.transport import lockstep_daemon
from tests.processes import Daemon, Mosquitto

WINDOWS, WINDOW_S = 5, 3


def slot_ratios(folder, pythons, sensors):
    """For each window, the first daemon's cycle and CPU time a slot, over the second's.

    A shared machine changes speed within seconds, and its cores differ. So both cells run at once, on one core.
    """
    with contextlib.ExitStack() as stack:
        stack.callback(os.sched_setaffinity, 0, cores := os.sched_getaffinity(0))
        os.sched_setaffinity(0, {min(cores)})
        daemons = []
        for number, python in enumerate(pythons):
            (own := folder / f"{sensors}-{number}").mkdir()
            broker = stack.enter_context(Mosquitto(own))
            stack.enter_context(scripted_sensors(broker.port, sensors, batched=True))(math.inf)
            Daemon.command = (python, "-m", "aoi_adapters")
            daemons.append(stack.enter_context(lockstep_daemon(own, broker, sensors)))
        for daemon in daemons:
            daemon.run_for(100)
        totals = []
        for _ in range(WINDOWS + 1):
            scrapes = [daemon.metrics() for daemon in daemons]
            totals.append([(one["aoi_slots_total"], one["aoi_process_cpu_seconds_total"]) for one in scrapes])
            time.sleep(WINDOW_S)
    (our_slots, their_slots), (our_cpu, their_cpu) = np.diff(totals, axis=0).T
    return their_slots / our_slots, our_cpu / our_slots / (their_cpu / their_slots)


def sleepers_cost(folder, python):
    Daemon.command = (python, "-m", "aoi_adapters")
    return np.array(sleepers.measure(folder, 20_000, None)[:2])


def main(folder, other):
    logs.configure(40)
    pythons = (sys.executable, other)
    for sensors in (10, 1000, 10_000):
        cycle, cpu = np.median(slot_ratios(folder, pythons, sensors), axis=1)
        print(f"{sensors:6} that report: cycle {cycle:.2f}, CPU time {cpu:.2f}", flush=True)
    ours, theirs = (sleepers_cost(folder / str(number), python) for number, python in enumerate(pythons))
    cpu, memory = ours / theirs
    print(f" 20000 that sleep: CPU time {cpu:.2f} ({ours[0]:.1%} of a core), memory {memory:.2f} ({ours[1]:.0f} MB)")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), sys.argv[1])

"""What the decision log adds to the daemon's CPU time for a lockstep cycle of 100 sensors."""

import math
import signal

import numpy as np

from benchmarks.peers import scripted_sensors
from benchmarks.transport import lockstep_daemon
from tests.players import Tap
from tests.processes import Mosquitto, until

SENSORS = 100
ROUNDS = 5
CASES = (("one batch", True, 500), ("one by one", False, 100))  # with the slots in each turn


def cpu_ms(daemon, broker, slots, logged):
    """For each slot, over all of the daemon's threads. Unlike the cycle itself, it leaves out other programs' load."""
    reloads = daemon.log().count("config reloaded")
    daemon.settings["decision_log"] = {"max_mb": 10} if logged else None
    daemon.configure()
    daemon.send(signal.SIGHUP)
    until(lambda: daemon.log().count("config reloaded") > reloads)
    before = daemon.metrics()
    with Tap(broker.port, "aoi/test/slot") as tap:  # asking the daemon for its slot would take its CPU
        until(lambda: len(tap.messages) >= slots)
    after = daemon.metrics()
    assert after["aoi_decision_log_dropped_rows_total"] == 0
    cpu_s, slots = (after[name] - before[name] for name in ("aoi_process_cpu_seconds_total", "aoi_slots_total"))
    return cpu_s / slots * 1e3


def main(folder):
    print("reports     CPU without     with  ratio: median  least  most")
    for name, batched, slots in CASES:
        with Mosquitto(folder) as broker, scripted_sensors(broker.port, SENSORS, batched) as play:
            play(math.inf)
            with lockstep_daemon(folder / name, broker, SENSORS) as daemon:
                daemon.run_for(100)
                # In turns, so that both see the same noise.
                times = np.array([[cpu_ms(daemon, broker, slots, on) for on in (False, True)] for _ in range(ROUNDS)])
        (without, logged), ratios = np.median(times, axis=0), times[:, 1] / times[:, 0]
        print(
            f"{name:10}  {without:8.2f} ms  {logged:4.2f} ms"
            f"  {np.median(ratios):13.2f}  {ratios.min():5.2f}  {ratios.max():4.2f}"
        )

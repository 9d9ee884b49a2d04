"""How time per slot, start-up and memory grow from 1,000 to 10,000 sensors, and what a message costs."""

import time

import numpy as np

from benchmarks.peers import scripted_sensors
from benchmarks.transport import lockstep_daemon
from tests.processes import Mosquitto, until


def measure(folder, sensors, batched, slots):
    """Start-up in seconds, the cycle and the daemon's CPU time per slot in milliseconds, and megabytes resident."""
    with Mosquitto(folder) as broker, scripted_sensors(broker.port, sensors, batched) as play:
        result = play(slots)
        daemon = lockstep_daemon(folder / f"{sensors}-{batched}", broker, sensors)
        began = time.monotonic()
        with daemon:
            until(daemon.ready)
            start_s, before = time.monotonic() - began, daemon.metrics()
            cycle_ms = np.median(np.diff(result()[0])[slots // 2 :]) * 1e3
            after = daemon.metrics()
    cpu_s, run = (after[name] - before[name] for name in ("aoi_process_cpu_seconds_total", "aoi_slots_total"))
    return np.array([start_s, cycle_ms, cpu_s / run * 1e3, after["aoi_process_resident_memory_bytes"] / 1e6])


def main(folder):
    print("sensors  reports     start-up     cycle  daemon CPU  resident")
    found = {}
    for sensors, batched, slots in ((10, True, 4000), (1000, True, 1000), (10_000, True, 400), (1000, False, 300)):
        start_s, cycle_ms, cpu_ms, megabytes = found[sensors, batched] = measure(folder, sensors, batched, slots)
        reports = "one batch" if batched else "one by one"
        print(f"{sensors:7}  {reports:10}  {start_s:6.2f} s  {cycle_ms:5.1f} ms  {cpu_ms:7.1f} ms  {megabytes:5.0f} MB")
    base, small, large = (found[sensors, True] for sensors in (10, 1000, 10_000))
    growth, added = large / small, (large[3] - base[3]) / (small[3] - base[3])
    print(f"from 1,000 to 10,000: start-up {growth[0]:.1f} x, cycle {growth[1]:.1f} x, added memory {added:.1f} x")
    batched_us, single_us = (large[2] - small[2]) / 9, (found[1000, False][2] - base[2]) / 0.99
    print(f"daemon CPU for each report: {batched_us:.1f} us in a batch, {single_us:.0f} us as a message of its own")

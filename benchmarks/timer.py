"""Overruns and lateness on the timer clock, with a scrape and a checkpoint every second."""

import math
import re
import time

import numpy as np

from benchmarks.peers import SUBCHANNELS, scripted_sensors
from tests.processes import Daemon, Mosquitto, until

CASES = ((10, False, 0.01), (1000, True, 0.05))
SECONDS = 30


def idle_lateness_ms(duration_s, seconds):
    began, lateness = time.monotonic(), []
    for slot in range(1, int(seconds / duration_s)):
        time.sleep(max(began + slot * duration_s - time.monotonic(), 0))
        lateness.append(time.monotonic() - began - slot * duration_s)
    return np.percentile(lateness, [50, 99]) * 1e3


def quantiles_ms(metrics, name):
    """As Prometheus does it: by interpolating within the histogram's buckets."""
    found = ((re.fullmatch(rf'{name}_bucket\{{le="(.*)"\}}', series), count) for series, count in metrics.items())
    edges, counts = zip((0, 0), *((float(match[1]), count) for match, count in found if match), strict=True)
    return np.interp(np.array([0.5, 0.99]) * counts[-1], counts, edges) * 1e3


def main(folder):
    print("sensors  slot   overruns  missing reports  lateness p50 / p99   idle timer p50 / p99   solve p50 / p99")
    for sensors, batched, duration_s in CASES:
        sections = {
            "slot": {"duration_s": duration_s},
            "radio": {"subchannels": SUBCHANNELS, "airtime_s": duration_s},
            "state": {"checkpoint_interval_s": 1},
        }
        with Mosquitto(folder) as broker, scripted_sensors(broker.port, sensors, batched) as play:
            play(math.inf)
            with Daemon(folder / str(sensors), broker.url, sensors, max(sensors / 10, 4), **sections) as daemon:
                until(daemon.ready)
                for _ in range(SECONDS):
                    time.sleep(1)
                    daemon.get("/metrics")
                metrics = daemon.metrics()
        slots = metrics["aoi_slots_total"]
        figures = (
            quantiles_ms(metrics, "aoi_slot_lateness_seconds"),
            idle_lateness_ms(duration_s, SECONDS / 2),
            quantiles_ms(metrics, "aoi_solve_duration_seconds"),
        )
        print(
            f"{sensors:7}  {duration_s * 1e3:2g} ms  {metrics['aoi_slot_overruns_total'] / slots:8.2%}"
            f"  {metrics['aoi_reports_missing_total'] / slots / sensors:15.2%}"
            + "".join(f"  {median:9.2f} / {tail:.2f} ms" for median, tail in figures)
        )

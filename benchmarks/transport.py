"""The lockstep cycle through Mosquitto, beside a bare paho loop that carries the same messages."""

import numpy as np

from benchmarks.peers import SUBCHANNELS, floor_controller, scripted_sensors
from tests.processes import Daemon, Mosquitto

CASES = ((100, False, 0.1), (1000, True, 0.1), (100, False, 0.01), (1000, True, 0.01))
ROUNDS, SLOTS, WARM_UP = 3, 600, 300


def lockstep_daemon(folder, broker, sensors, airtime_s=0.1):
    """Limits grow with the cell, so that it samples about six times a slot at any size."""
    slot, radio = {"clock": "lockstep", "duration_s": 1}, {"subchannels": SUBCHANNELS, "airtime_s": airtime_s}
    return Daemon(folder, broker.url, sensors, limit=sensors / 10, slot=slot, radio=radio)


def main(folder):
    print("sensors  reports     airtime  commands  floor p50  daemon p50  daemon p99  ratio")
    for case, (sensors, batched, airtime_s) in enumerate(CASES):
        floor_ms, daemon_ms = [], []
        with Mosquitto(folder) as broker, scripted_sensors(broker.port, sensors, batched) as play:
            for _ in range(ROUNDS):  # in turns, so that both see the same noise
                result = play(SLOTS)
                with lockstep_daemon(folder / str(case), broker, sensors, airtime_s):
                    beacons, commands = result()
                daemon_ms += list(np.diff(beacons)[WARM_UP:] * 1e3)
                per_slot = round(np.mean(commands[WARM_UP:]))
                result = play(SLOTS)
                with floor_controller(broker.port, 1 if batched else sensors, per_slot):
                    floor_ms += list(np.diff(result()[0])[WARM_UP:] * 1e3)
        floor, daemon, tail = np.median(floor_ms), *np.percentile(daemon_ms, [50, 99])
        print(
            f"{sensors:7}  {'one batch' if batched else 'one by one':10}  {airtime_s * 1e3:4g} ms  {per_slot:8}"
            f"  {floor:6.2f} ms  {daemon:7.2f} ms  {tail:7.2f} ms  {daemon / floor:5.2f}"
        )

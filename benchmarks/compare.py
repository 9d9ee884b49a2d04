"""The processor time and peak memory of `aoisim compare` on six sensors, at a 15-minute limit and a 15-second one."""

import json
import os
import subprocess
import sys

RADIOS = {
    "nrf52840, 20 bytes": {"profile": "nrf52840", "packet_bytes": 20, "wakes": "to_send"},
    "sx1262-sf7, 20 bytes": {"profile": "sx1262-sf7", "packet_bytes": 20, "wakes": "to_send"},
}


def measure(config):
    """Seconds and megabytes, of the whole command in a process of its own."""
    with subprocess.Popen([sys.executable, "-m", "aoi_simulator", "compare", config], stdout=subprocess.DEVNULL) as run:
        _, status, usage = os.wait4(run.pid, 0)
    if status:
        raise RuntimeError(f"aoisim compare {config} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def main(folder):
    print(f"{'':22}{'limit 15 s':>18}{'limit 15 min':>18}{'ratio':>14}")
    for name, radio in RADIOS.items():
        found = []
        for limit_s in (15, 900):
            sensors = [{"id": f"s{number + 1}", "max_mean_age_s": limit_s} for number in range(6)]
            (folder / "cell.yaml").write_text(json.dumps({"cell": "compare", "radio": radio, "sensors": sensors}))
            found.append(measure(folder / "cell.yaml"))
        (short_s, short_mb), (long_s, long_mb) = found
        figures = "".join(f"{seconds:8.1f} s {megabytes:4.0f} MB" for seconds, megabytes in found)
        print(f"{name:22}{figures}{long_s / short_s:6.1f} x {long_mb / short_mb:3.1f} x")

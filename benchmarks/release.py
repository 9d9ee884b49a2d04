"""This checkout against another, in turns: the cycle of sensors that report, and the cost of 20,000 that sleep.

    python -m benchmarks.release OTHER/.venv/bin/python

Only the daemon comes from the other checkout. Each ratio is this one's figure over the other's.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from aoi_adapters import logs
from benchmarks import scale, sleepers
from tests.processes import Daemon

TURNS = 3


def in_turns(pythons, turns, measure):
    """The median of each figure, for each Python."""
    figures = [[] for _ in pythons]
    for _ in range(turns):
        for python, own in zip(pythons, figures, strict=True):
            Daemon.command = (python, "-m", "aoi_adapters")
            with tempfile.TemporaryDirectory() as folder:
                own.append(measure(Path(folder)))
    return np.median(figures, axis=1)


def main(other):
    logs.configure(40)
    pythons = (sys.executable, other)
    for sensors, slots in ((10, 2000), (1000, 600), (10_000, 200)):
        ours, theirs = in_turns(pythons, TURNS, lambda folder, k=sensors, n=slots: scale.measure(folder, k, True, n))
        _, cycle, cpu, memory = ours / theirs
        print(f"{sensors:6} that report: cycle {cycle:.2f}, CPU time {cpu:.2f}, memory {memory:.2f}", flush=True)
    ours, theirs = in_turns(pythons, 1, lambda folder: sleepers.measure(folder / "cell", 20_000, None)[:2])
    cpu, memory = ours / theirs
    print(f" 20000 that sleep: CPU time {cpu:.2f} ({ours[0]:.1%} of a core), memory {memory:.2f} ({ours[1]:.0f} MB)")


if __name__ == "__main__":
    main(sys.argv[1])

"""Three cells on a three-node NATS cluster, when the node that they use is killed."""

import contextlib
import time

import numpy as np

from aoi_adapters import logs
from tests.players import playing
from tests.processes import Daemon, nats_cluster, until

CELLS, SLOTS = 3, 1500


def fail_over(nodes, folder, slots):
    """For each cell: seconds without a broker, and its /status before the kill, on resuming and `slots` later."""
    urls, slot = [str(node.address) for node in nodes], {"clock": "lockstep", "duration_s": 1}
    daemons = [Daemon(folder / f"c{n}", urls, 5, cell=f"c{n}", slot=slot) for n in range(CELLS)]
    with contextlib.ExitStack() as stack:
        for daemon in daemons:
            stack.enter_context(daemon)
        # Paced, or the cells that are up would spend the cores on slots that nobody looks at.
        for daemon in daemons:
            stack.enter_context(playing(daemon, batched=True, pace_s=0.01))
        for daemon in daemons:
            until(lambda: _updates(daemon) > 100)  # noqa: B023
        before = [daemon.status() for daemon in daemons]
        in_use = [daemon.log().rpartition('"connected"')[0].rpartition('"broker": "')[2] for daemon in daemons]
        max(nodes, key=lambda node: sum(line.startswith(f'{node.address}"') for line in in_use)).kill()
        killed_at = time.monotonic()

        outages, resumed = [], []
        for daemon, stuck_at in [(daemon, _updates(daemon)) for daemon in daemons]:
            until(lambda: _updates(daemon) > stuck_at + 20)  # noqa: B023
            outages.append(time.monotonic() - killed_at)
            resumed.append(daemon.status())
        for daemon, status in zip(daemons, resumed, strict=True):
            daemon.run_for(status["slot"] + slots - daemon.status()["slot"])
        return list(zip(outages, before, resumed, [daemon.status() for daemon in daemons], strict=True))


def _updates(daemon):
    return sum(one["updates"] for one in daemon.status()["sensors"].values())


def worst_age_between(first, second):
    """The highest mean age over its limit in the slots between two readings of /status."""
    sums = [np.array([one["mean_age_slots"] * s["slot"] for one in s["sensors"].values()]) for s in (first, second)]
    limits = np.array([one["limit_slots"] for one in first["sensors"].values()])
    return ((sums[1] - sums[0]) / (second["slot"] - first["slot"]) / limits).max()


def main(folder):
    logs.configure(40)
    with nats_cluster() as nodes:
        cells = fail_over(nodes, folder, SLOTS)
    for outage_s, before, resumed, after in cells:
        print(
            f"{before['cell']}: killed at slot {before['slot']}, resumed within {outage_s:.1f} s; over the next "
            f"{after['slot'] - resumed['slot']} slots the worst mean age was {worst_age_between(resumed, after):.3f} "
            "of its limit"
        )

"""The experiments in which something goes wrong."""

from collections.abc import Iterator

from rich.console import RenderableType

from aoi_simulator.tables import table
from firmware.ns3 import fault_runs
from firmware.ns3.experiment import Check, Request, at_most

_MOST_SETTLED_AGE = 1.05  # a mean over some thirty rounds is a few per cent off by chance


def restarts(request: Request) -> Iterator[RenderableType | Check]:
    setup = request.setup.with_options("--clock-ppm=40")
    laid_out = table("", "peak age", "worst mean age", "once settled")
    for one in fault_runs.recoveries(setup):
        worst, settled = one.mean_age_slots.max(), one.settled_age_slots.max()
        laid_out.add_row(one.fault, str(one.peak_age_slots), f"{worst:.2f}", f"{settled:.2f}")
        yield at_most(f"{one.fault}: the worst settled age over its limit", settled / setup.limit_s, _MOST_SETTLED_AGE)
    yield "\nFaults, one after another, at +40 ppm"
    yield laid_out

"""The experiments in which something goes wrong."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from rich.console import RenderableType

from aoi_simulator.tables import table
from firmware.ns3 import fault_runs
from firmware.ns3.experiment import Check, Request, at_least, at_most

_MAX_SETTLED_AGE = 1.05  # a mean over some thirty rounds is a few per cent off by chance
_DAY_SLOTS = 86_400
_POWER_CUT_SLOTS = 30
_LONG_POWER_CUT_SLOTS = 3600
_SEARCH_SLOTS = 180  # allowed beyond a period, to find the sweep after a power cut
_MAX_COLD_AGE = 1.03
_MAX_FRAMES = 1.5
_COLD_CASES = ((450, 25, 95), (1800, 10, 30))  # the limit, and the least and most ppm by which the clocks are slow


def restarts(request: Request) -> Iterator[RenderableType | Check]:
    setup = request.setup.with_options("--clock-ppm=40")
    laid_out = table("", "peak age", "worst mean age", "once settled")
    for one in fault_runs.recoveries(setup):
        worst, settled = one.mean_age_slots.max(), one.settled_age_slots.max()
        laid_out.add_row(one.fault, str(one.peak_age_slots), f"{worst:.2f}", f"{settled:.2f}")
        yield at_most(f"{one.fault}: the worst settled age over its limit", settled / setup.limit_s, _MAX_SETTLED_AGE)
    yield "\nFaults, one after another, at +40 ppm"
    yield laid_out


def outages(request: Request) -> Iterator[RenderableType | Check]:
    small = request.setup.with_options("--clock-ppm=40")
    cases = [(small, 3 * small.period_slots)]
    if request.long:
        cases += [(small, _DAY_SLOTS), (replace(small, sensors=120), 3 * small.period_slots)]
    runs = [request.pool.submit(fault_runs.outage, *case) for case in cases]
    for (setup, slots), run in zip(cases, runs, strict=True):
        periods = run.result() / setup.period_slots
        case = f"{setup.sensors} sensors, after an outage of {slots:,} s: the share heard within"
        yield at_least(f"{case} two periods", float(np.mean(periods <= 2)), 0.9)
        yield at_least(f"{case} five", float(np.mean(periods <= 5)), 0.99)


def power_cuts(request: Request) -> Iterator[RenderableType | Check]:
    setup = replace(request.setup, limit_s=450).with_options("--clock-ppm=40")
    lengths = (_POWER_CUT_SLOTS, _LONG_POWER_CUT_SLOTS) if request.long else (_POWER_CUT_SLOTS,)
    runs = {slots: request.pool.submit(fault_runs.power_cut, setup, slots) for slots in lengths}
    for slots, run in runs.items():
        longest, most = run.result().max(), setup.period_slots + _SEARCH_SLOTS
        case = f"limit {setup.limit_s}, after a power cut of {slots:,} s"
        yield Check(f"{case}: the last sensor is heard in {longest:,.0f} s (at most {most:,})", longest <= most)


def cold(request: Request) -> Iterator[RenderableType | Check]:
    if not request.long:
        return
    runs = []
    for limit_s, min_ppm, max_ppm in _COLD_CASES:
        crystals = f"--clock-ppm={-(min_ppm + max_ppm) / 2}", f"--swing-ppm={(max_ppm - min_ppm) / 2}"
        setup = replace(request.setup, limit_s=limit_s).with_options(*crystals, "--sink-ppm=0")
        runs.append(request.pool.submit(fault_runs.cold_day, setup, _DAY_SLOTS))
    for (limit_s, min_ppm, max_ppm), run in zip(_COLD_CASES, runs, strict=True):
        mean_age_slots, joining, whole = run.result()
        case = f"limit {limit_s}, {min_ppm} to {max_ppm} ppm slow"
        once_joined = (whole.frames - joining.frames) / (whole.deliveries - joining.deliveries)
        yield (
            f"\nAt {case}: {once_joined:.2f} frames a delivery once joined, "
            f"and {whole.frames / whole.deliveries:.2f} with the first minute's searches"
        )
        yield at_most(f"{case}: the worst mean age over it", mean_age_slots.max() / limit_s, _MAX_COLD_AGE)
        if limit_s == _COLD_CASES[0][0]:  # the longer limit has too few rounds in a day to count by
            yield at_most(f"{case}: once joined, the count of frames a delivery", once_joined, _MAX_FRAMES)

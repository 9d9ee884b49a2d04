"""The experiments on charge: against the plain timer, against the sticky timer, and against our own simulator."""

from collections.abc import Iterator
from dataclasses import replace

from rich.console import RenderableType
from rich.table import Table

from aoi_adapters.units import amperes
from aoi_controller.arrays import Floats
from aoi_simulator.tables import table
from firmware.ns3 import steady_runs
from firmware.ns3.cell_setup import CellSetup
from firmware.ns3.experiment import Check, Request, at_most
from firmware.ns3.steady_runs import Outcome

_MAX_AGE = 1.02
_MAX_OF_TIMER = 0.7
_MAX_OF_STICKY = 1.05  # the two tie within a few per cent, unless a sensor joins late; this catches a step back
_MAX_ESTIMATE_ERROR = 0.05
_MAX_SIMULATOR_ERROR = 0.15  # its receiver loses twice as many packets as ns-3's, which costs about a tenth more
_CLOCKS_PPM = (5, 40, -40)  # how fast the sensors' clocks run. The sink's is as far off the other way
_PACKET_BYTES = (20, 100)
# The sticky timer's targets, over the sensitivity. The cheapest lies inside this range, where the cost is flat.
_STICKY_MARGINS_DB = (0, 1, 2, 3, 4)


def against_timer(request: Request) -> Iterator[RenderableType | Check]:
    for ppm in _CLOCKS_PPM:
        setup = request.setup.with_options(f"--clock-ppm={ppm}")
        runs = [request.pool.submit(run, setup, request.slots) for run in (steady_runs.booked, steady_runs.timer)]
        booked, timer = (run.result() for run in runs)
        yield f"\nThe sensors' clocks are {ppm:+} ppm off, and the sink's {-ppm:+}"
        yield _side_by_side(setup, {"booked": booked, "timer": timer})
        yield from _judge(f"{ppm:+} ppm", setup, booked)
        yield at_most(f"{ppm:+} ppm: radio current over the timer's", _share(booked, timer), _MAX_OF_TIMER)


def against_sticky_timer(request: Request) -> Iterator[RenderableType | Check]:
    for size in _PACKET_BYTES:
        setup = replace(request.setup, packet_bytes=size)
        booked_run = request.pool.submit(steady_runs.booked, setup, request.slots)
        runs = {
            db: request.pool.submit(steady_runs.sticky_timer, setup, request.slots, db) for db in _STICKY_MARGINS_DB
        }
        booked, by_margin = booked_run.result(), {db: run.result() for db, run in runs.items()}
        best = min(by_margin.values(), key=lambda outcome: outcome.current_ua.sum())
        currents = (f"{db} dB: {amperes(outcome.current_ua.mean())}" for db, outcome in by_margin.items())
        yield f"\n{size}-byte packets. The sticky timer by its target: {', '.join(currents)}"
        yield _side_by_side(setup, {"booked": booked, "best sticky": best})
        yield from _judge(f"{size} bytes", setup, booked)
        yield at_most(f"{size} bytes: radio current over the sticky timer's", _share(booked, best), _MAX_OF_STICKY)


def against_simulator(request: Request) -> Iterator[RenderableType | Check]:
    runs = [
        request.pool.submit(run, request.setup, request.slots) for run in (steady_runs.booked, steady_runs.simulated)
    ]
    in_ns3, simulated = (run.result() for run in runs)
    yield "\nOur own simulator on the same gains"
    yield _side_by_side(request.setup, {"ns-3": in_ns3, "ours": simulated})
    yield _error_check("our simulator's radio current", simulated.current_ua, in_ns3, _MAX_SIMULATOR_ERROR)


def _judge(case: str, setup: CellSetup, booked: Outcome) -> Iterator[Check]:
    yield at_most(f"{case}: the worst mean age over its limit", booked.mean_age_slots.max() / setup.limit_s, _MAX_AGE)
    assert booked.estimate_ua is not None
    yield _error_check(f"{case}: the daemon's estimate", booked.estimate_ua, booked, _MAX_ESTIMATE_ERROR)


def _share(booked: Outcome, rival: Outcome) -> float:
    return float(booked.current_ua.sum() / rival.current_ua.sum())


def _error_check(what: str, current_ua: Floats, in_ns3: Outcome, most: float) -> Check:
    error = current_ua.sum() / in_ns3.current_ua.sum() - 1
    return Check(f"{what} is {error:+.1%} off ns-3's (at most {most:.0%})", abs(error) <= most)


def _side_by_side(setup: CellSetup, outcomes: dict[str, Outcome]) -> Table:
    headings = [""]
    for name, outcome in outcomes.items():
        headings += [f"{name}\nage", "lost", "radio"]
        if outcome.estimate_ua is not None:
            headings.append("estimate")
    laid_out = table(*headings)
    selections = {sensor_id: slice(number, number + 1) for number, sensor_id in enumerate(setup.plan.ids)}
    for label, sensors in (selections | {"mean": slice(None)}).items():
        laid_out.add_row(label, *(cell for outcome in outcomes.values() for cell in _figures(outcome, sensors)))
    return laid_out


def _figures(outcome: Outcome, sensors: slice) -> Iterator[str]:
    yield f"{outcome.mean_age_slots[sensors].mean():.2f}"
    yield f"{outcome.lost[sensors].sum() / outcome.packets[sensors].sum():.0%}"
    yield amperes(outcome.current_ua[sensors].mean())
    if outcome.estimate_ua is not None:
        yield amperes(outcome.estimate_ua[sensors].mean())

"""Prints each run beside the timer's, and fails if a limit is missed. Unknown options go to the scenario."""

import argparse
import logging
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

from rich.table import Table

from aoi_adapters import logs
from aoi_adapters.cli import terminal
from aoi_adapters.errors import UserError
from aoi_adapters.units import amperes, lifetime
from aoi_controller.arrays import Floats
from aoi_simulator.tables import table
from aoi_simulator.world.accounts import battery_days
from firmware.ns3 import runs
from firmware.ns3.runs import Outcome, Recovery

_MOST_AGE, _MOST_OF_TIMER, _MOST_ERROR = 1.02, 0.7, 0.1
_MOST_SETTLED_AGE = 1.05  # a mean over some thirty rounds is a few per cent off by chance
# How fast the sensors' clocks run. The sink's is as far off the other way.
_CLOCKS_PPM = (5, 40, -40)

Check = tuple[str, bool]


def main() -> int:
    parser = argparse.ArgumentParser(prog="make ns3 ARGS=", description=__doc__, allow_abbrev=False)
    parser.add_argument("--slots", type=int, default=5000)
    given, options = parser.parse_known_args()
    logs.configure(logging.WARNING)
    console, checks = terminal.console(), []
    with ProcessPoolExecutor(2, initializer=logs.configure, initargs=(logging.WARNING,)) as pool:
        clocks = {ppm: (given.slots, [f"--clock-ppm={ppm}", *options]) for ppm in _CLOCKS_PPM}
        pairs = {ppm: (pool.submit(runs.booked, *run), pool.submit(runs.timer, *run)) for ppm, run in clocks.items()}
        recoveries = pool.submit(runs.recoveries, clocks[40][1])
        simulated = pool.submit(runs.simulated, given.slots, options)

        for ppm, (booked, timer) in pairs.items():
            console.print(f"\n{given.slots:,} slots; the sensors' clocks are {ppm:+} ppm off, and the sink's {-ppm:+}")
            console.print(_side_by_side(booked.result(), timer.result()))
            checks += [(f"{ppm:+} ppm: {text}", met) for text, met in _judge(booked.result(), timer.result())]
        recovered = recoveries.result()
        console.print("\nFaults, one after another, at +40 ppm", _recovery_table(recovered))
        checks += [_age_check(f"after {one.fault}: ", one.settled_age_slots, _MOST_SETTLED_AGE) for one in recovered]
        in_ns3 = pairs[_CLOCKS_PPM[0]][0].result()
        console.print("\nOur own simulator on the same gains", _simulator_table(in_ns3, simulated.result()))
        checks.append(_error_check("our simulator's radio current", simulated.result().current_ua, in_ns3))

    console.print()
    for text, met in checks:
        console.print(f"{'ok    ' if met else 'MISSED'} {text}", style=None if met else "red")
    failed = sum(not met for _, met in checks)
    console.print(f"{len(checks) - failed} passed, {failed} failed")
    return 1 if failed else 0


def _judge(booked: Outcome, timer: Outcome) -> Iterator[Check]:
    yield _age_check("", booked.mean_age_slots)
    share = booked.current_ua.sum() / timer.current_ua.sum()
    yield f"radio current is {share:.3f} of the timer's (at most {_MOST_OF_TIMER})", share <= _MOST_OF_TIMER
    assert booked.estimate_ua is not None
    yield _error_check("the daemon's estimate", booked.estimate_ua, booked)


def _age_check(when: str, mean_age_slots: Floats, most: float = _MOST_AGE) -> Check:
    worst = (mean_age_slots / runs.plan().limit_slots).max()
    return f"{when}the worst mean age is {worst:.3f} of its limit (at most {most})", worst <= most


def _error_check(what: str, current_ua: Floats, in_ns3: Outcome) -> Check:
    error = current_ua.sum() / in_ns3.current_ua.sum() - 1
    return f"{what} is {error:+.1%} off ns-3's (at most {_MOST_ERROR:.0%})", abs(error) <= _MOST_ERROR


def _rows() -> Iterator[tuple[str, slice]]:
    yield from ((sensor_id, slice(number, number + 1)) for number, sensor_id in enumerate(runs.plan().ids))
    yield "mean", slice(None)


def _figures(outcome: Outcome, rows: slice) -> list[str]:
    lost = outcome.lost[rows].sum() / outcome.packets[rows].sum()
    return [f"{outcome.mean_age_slots[rows].mean():.2f}", f"{lost:.0%}", amperes(outcome.current_ua[rows].mean())]


def _battery(outcome: Outcome, rows: slice) -> str:
    radio = runs.plan().sensors[0].radio
    return lifetime(battery_days(radio, outcome.current_ua[rows].mean() + (radio.sleep_current_ua or 0)))


def _side_by_side(booked: Outcome, timer: Outcome) -> Table:
    assert booked.estimate_ua is not None
    laid_out = table(
        "", "booked\nage", "lost", "radio", "estimate", "battery", "timer\nage", "lost", "radio", "battery"
    )
    for name, rows in _rows():
        ours = [*_figures(booked, rows), amperes(booked.estimate_ua[rows].mean()), _battery(booked, rows)]
        laid_out.add_row(name, *ours, *_figures(timer, rows), _battery(timer, rows))
    return laid_out


def _simulator_table(in_ns3: Outcome, simulated: Outcome) -> Table:
    laid_out = table("", "ns-3\nage", "lost", "radio", "ours\nage", "lost", "radio")
    for name, rows in _rows():
        laid_out.add_row(name, *_figures(in_ns3, rows), *_figures(simulated, rows))
    return laid_out


def _recovery_table(recoveries: list[Recovery]) -> Table:
    laid_out = table("", "peak age", "worst mean age", "once settled")
    for one in recoveries:
        means = (f"{ages.max():.2f}" for ages in (one.mean_age_slots, one.settled_age_slots))
        laid_out.add_row(one.fault, str(one.peak_age_slots), *means)
    return laid_out


if __name__ == "__main__":
    try:
        sys.exit(main())
    except UserError as error:
        sys.exit(f"error: {error}")

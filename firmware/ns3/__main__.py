"""Runs the experiments, and fails if one misses its target. Unknown options go to the scenario, such as --RngRun=2."""

import argparse
import logging
import sys
from concurrent.futures import ProcessPoolExecutor

from aoi_adapters import logs
from aoi_adapters.cli import terminal
from aoi_adapters.errors import UserError
from firmware.ns3 import bad_days, savings
from firmware.ns3.cell_setup import CellSetup
from firmware.ns3.experiment import Check, Experiment, Request

_EXPERIMENTS: dict[str, Experiment] = {
    "timer": savings.against_timer,
    "sticky": savings.against_sticky_timer,
    "simulator": savings.against_simulator,
    "restarts": bad_days.restarts,
    "outage": bad_days.outages,
    "power-cut": bad_days.power_cuts,
    "cold": bad_days.cold,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="make ns3 ARGS=", description=__doc__, allow_abbrev=False)
    parser.add_argument("--only", action="append", choices=_EXPERIMENTS, help="run this experiment; may be repeated")
    parser.add_argument("--slots", type=int, default=5000, help="the length of the runs that measure charge")
    parser.add_argument("--long", action="store_true", help="add the slow runs: a simulated day, or 120 sensors")
    parser.add_argument("--secured", action="store_true", help="give the cell a key")
    parser.add_argument("--subchannels", type=int, default=16, help="how many the cell has, from 9 to 16")
    parser.add_argument("--jobs", type=int, default=2, help="how many runs to make at once")
    given, options = parser.parse_known_args()
    logs.configure(logging.WARNING)
    console, checks = terminal.console(), []
    with ProcessPoolExecutor(given.jobs, initializer=logs.configure, initargs=(logging.WARNING,)) as pool:
        setup = CellSetup(subchannels=given.subchannels, secured=given.secured, options=tuple(options))
        request = Request(setup, given.slots, given.long, pool)
        for name in given.only or _EXPERIMENTS:
            for finding in _EXPERIMENTS[name](request):
                if isinstance(finding, Check):
                    checks.append(finding)
                else:
                    console.print(finding)

    console.print()
    for text, met in checks:
        console.print(f"{'ok    ' if met else 'MISSED'} {text}", style=None if met else "red", soft_wrap=True)
    failed = sum(not met for _, met in checks)
    console.print(f"{len(checks) - failed} passed, {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except UserError as error:
        sys.exit(f"error: {error}")

"""What an experiment is given, and what it gives back."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

from rich.console import RenderableType

from firmware.ns3.cell_setup import CellSetup


class Check(NamedTuple):
    """A measured figure, and whether it meets its target."""

    text: str
    met: bool


@dataclass(frozen=True)
class Request:
    """What the command line asked for, and the processes in which to run it."""

    setup: CellSetup
    slots: int  # of a steady run
    long: bool
    pool: Executor


# Yields what to print, and its checks.
Experiment = Callable[[Request], Iterator[RenderableType | Check]]


def at_least(what: str, value: float, least: float) -> Check:
    return Check(f"{what} is {value:.3f} (at least {least})", value >= least)


def at_most(what: str, value: float, most: float) -> Check:
    return Check(f"{what} is {value:.3f} (at most {most})", value <= most)

"""Runs the daemon's own cell against a fleet, with a made-up clock and no broker."""

from collections.abc import Iterator

from aoi_controller.cell import Cell
from aoi_controller.events import Beacon, Schedule
from aoi_simulator.world.fleet import Fleet, Result


def schedules(cell: Cell, fleet: Fleet, slots: int) -> Iterator[Schedule]:
    """Play `slots` slots, yielding each schedule once the fleet has carried it out."""
    if cell.plan.timing.clock == "gateway":
        yield from _gateway_schedules(cell, fleet, slots)
        return
    now, end = 0.0, fleet.slots + slots
    while True:
        step = cell.poll(now)
        if step is None:
            now = cell.deadline
        elif isinstance(step, Beacon):
            for message in fleet.begin(step.slot):
                cell.receive(message, now)
        else:
            _carry_out(step, cell, fleet, now)
            yield step
            if fleet.slots >= end:
                return


def run(fleet: Fleet, slots: int) -> Result:
    for _ in schedules(Cell(fleet.plan), fleet, slots):
        pass
    return fleet.result()


def _gateway_schedules(cell: Cell, fleet: Fleet, slots: int) -> Iterator[Schedule]:
    for count in range(slots):
        number = fleet.gateway_slot(count)
        if number is None:
            continue
        now = count * cell.plan.timing.duration_s
        for message in fleet.begin(number, count + 1 - fleet.slots):
            cell.receive(message, now)
        if isinstance(step := cell.poll(now), Schedule):
            _carry_out(step, cell, fleet, now)
            yield step


def _carry_out(schedule: Schedule, cell: Cell, fleet: Fleet, now: float) -> None:
    for grant in schedule.grants:
        if update := fleet.obey(schedule.slot, grant):
            cell.receive(update, now)

"""Runs the daemon's own cell against a fleet, with a simulated clock and no broker."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from aoi_adapters.state.checkpointer import LEASE_SLOTS
from aoi_controller.cell import Cell
from aoi_controller.decisions import Decisions
from aoi_controller.events import Batch, Beacon, Schedule, Update
from aoi_simulator.world.accounts import Result
from aoi_simulator.world.fleet import Fleet

Recorder = Callable[[Decisions], None] | None


def run(fleet: Fleet, slots: int, record: Recorder = None) -> Result:
    plan = fleet.plan
    if plan.timing.clock == "lockstep" and fleet.senders == len(plan.sensors):
        # With nothing to wait for, the two clocks decide alike, and only a timer can be set forward.
        plan = replace(plan, timing=replace(plan.timing, clock="timer"))
    cell, policy_failed = Cell(plan), False
    for first, end in sorted(fleet.faults.controller_down):
        deque(schedules(cell, fleet, min(first, slots) - fleet.slots, record), maxlen=0)
        policy_failed |= cell.policy_failed
        cell = _restart_after(cell, fleet, max(min(end, slots) - fleet.slots, 0))
    deque(schedules(cell, fleet, slots - fleet.slots, record), maxlen=0)
    return replace(fleet.result(), policy_failed=policy_failed or cell.policy_failed or None)


def schedules(cell: Cell, fleet: Fleet, slots: int, record: Recorder = None) -> Iterator[Schedule]:
    """Play `slots` slots, yielding each schedule once the fleet has carried it out.

    Slots in which neither the cell nor the fleet has anything to do are jumped over, and have no schedule.
    """
    cell.book_before_start()
    for booking in cell.bookings():  # as the daemon publishes them when it connects
        fleet.book(booking.sensor, booking)
    play = _gateway_schedules if cell.plan.timing.clock == "gateway" else _beacon_schedules
    return play(cell, fleet, fleet.slots + slots, record) if slots > 0 else iter(())


def _beacon_schedules(cell: Cell, fleet: Fleet, end: int, record: Recorder) -> Iterator[Schedule]:
    now, idle = 0.0, 0
    while True:
        step = cell.poll(now)
        if step is None:
            now = cell.deadline
        elif isinstance(step, Beacon):
            _deliver(fleet.begin(step.slot, step.slot - (fleet.slot or 0) if idle else 1), cell, now)
        else:
            _carry_out(step, cell, fleet, now, record)
            yield step
            if fleet.slots >= end:
                return
            if idle := _idle_slots(cell, fleet, end):
                cell.jump(idle)
                # A little into the slot, so that rounding cannot leave it in the one before.
                now = cell.opened_at + (idle + 1.001) * cell.plan.timing.duration_s


def _gateway_schedules(cell: Cell, fleet: Fleet, end: int, record: Recorder) -> Iterator[Schedule]:
    count = fleet.slots
    while count < end:
        number, now = fleet.gateway_slot(count), count * cell.plan.timing.duration_s
        count += 1
        if number is None:
            continue
        _deliver(fleet.begin(number, count - fleet.slots), cell, now)
        if isinstance(step := cell.poll(now), Schedule):
            _carry_out(step, cell, fleet, now, record)
            yield step
            cell.jump(idle := _idle_slots(cell, fleet, end))
            count += idle
    if fleet.faults.gateway_is_down(end - 1):  # the sensors age and spend to the end of the run
        fleet.begin(end - 1, end - fleet.slots)
        fleet.end()


def _idle_slots(cell: Cell, fleet: Fleet, end: int) -> int:
    idle = min(fleet.idle_slots, end - fleet.slots - 1)
    return int(min(idle, cell.idle_slots)) if idle > 0 else 0


def _carry_out(schedule: Schedule, cell: Cell, fleet: Fleet, now: float, record: Recorder) -> None:
    if record and (decisions := cell.explain()):
        record(decisions)
    for grant in schedule.grants:
        if update := fleet.obey(schedule.slot, grant):
            cell.receive(update, now)
    _deliver(fleet.end(), cell, now)
    for booking in schedule.bookings:
        fleet.book(booking.sensor, booking)


def _deliver(messages: Iterable[Batch | Update], cell: Cell, now: float) -> None:
    for message in messages:
        cell.receive(message, now)


def _restart_after(cell: Cell, fleet: Fleet, slots: int) -> Cell:
    """The fleet is on its own for `slots`. Then a new cell starts from the old one's state, as the daemon's would."""
    if slots:
        fleet.begin((fleet.slot or 0) + slots, slots)
        fleet.end()
    successor = Cell(cell.plan, cell.next_slot + slots + LEASE_SLOTS)
    successor.scheduler.resume(cell.saved_state(), slots + 1)
    return successor

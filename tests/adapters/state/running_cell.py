"""A cell with its real state directory, run as the daemon runs it, but by a fake clock and with no broker."""

from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
from structlog.testing import capture_logs

from aoi_adapters.state import checkpointer, wall_clock
from aoi_adapters.state.store import Store
from aoi_adapters.state.wall_clock import Moment
from aoi_controller.cell import Cell
from aoi_controller.events import Batch, Update
from tests.simulator import sleepers


def plan_with(clock, slot_s=1.0, limit_s=900, **timing):
    plan = sleepers.plan("to_send", limit=limit_s / slot_s, clock=clock)
    return replace(plan, timing=replace(plan.timing, duration_s=slot_s, report_window_s=slot_s / 2, **timing))


class RunningCell:
    def __init__(self, folder, plan):
        self.folder, self.plan, self.now = folder, plan, 1000.0
        self.radio_is_on, self._radio_slot, self._radio_due_at = True, 0, self.now

    def __enter__(self):
        fake_time = SimpleNamespace(monotonic=lambda: self.now)
        self._contexts = [
            patch.object(checkpointer, "time", fake_time),
            patch.object(wall_clock, "time", fake_time),
            patch.object(Moment, "now", lambda: Moment(self.now, "one boot", self.now)),
            patch("os.fsync"),
            capture_logs(),
            Store(self.folder),
        ]
        self._store = [context.__enter__() for context in self._contexts][-1]
        self._start()
        self.run_for(0)
        return self

    def __exit__(self, *exception):
        for context in reversed(self._contexts):
            context.__exit__(*exception)

    def __getitem__(self, reading):
        return self.cell.readings(self.now)[reading].item()

    @property
    def slot_s(self):
        return self.plan.timing.duration_s

    @property
    def age_s(self):
        return self["age_slots"] * self.slot_s

    def run_for(self, seconds):
        """The cell is polled at the end alone, as after a pause, and a gateway radio sends only its newest batch."""
        self.now += seconds
        began = (self.now - self._radio_due_at) // self.slot_s + 1
        self._radio_slot += int(began)
        self._radio_due_at += began * self.slot_s
        if began and self.radio_is_on:
            self.cell.jump(int(began) - 1)
            batch = Batch(self._radio_slot, np.zeros(0, int), np.zeros((0, self.plan.subchannels)))
            self.cell.receive(batch, self._radio_due_at - self.slot_s)
        while self.cell.poll(self.now) and self.plan.timing.clock != "lockstep":
            pass
        self.cell.catch_up()

    def packet(self):
        """Returns the cell's refusal, if any."""
        return self.cell.receive(Update(self.cell.slot, 0), self.now)

    def reload(self, plan=None):
        self.plan = plan or self.plan
        self.cell, old = Cell(self.plan), self.cell
        self.cell.take_over(old)

    def checkpoint_if_due(self):
        self._checkpointer.checkpoint_if_due(self.cell, 300, self.now)
        self._checkpointer._writing.result()

    def restart(self, down_s=0.0, plan=None, crash=False):
        if not crash:
            self._checkpointer.close(self.cell)
        self.now += down_s
        self.plan = plan or self.plan
        self._start()

    def _start(self):
        self._checkpointer = checkpointer.Checkpointer(self._store)
        self.cell = self._checkpointer.resume(self.plan)
        self.cell.listen(self.now)

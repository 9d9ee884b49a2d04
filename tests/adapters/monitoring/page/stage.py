"""A cell in memory with a page of its own, whose time the test sets."""

import itertools
import json
import threading
import time
from pathlib import Path

from aoi_adapters.config import parse_config
from aoi_adapters.monitoring.page.page import Page
from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.monitoring.timeline import Timeline
from aoi_adapters.monitoring.web import Request
from aoi_controller.cell import Cell
from aoi_controller.events import Schedule
from aoi_simulator.scenario import Scenario
from aoi_simulator.studies import in_memory
from aoi_simulator.world.faults import Faults

SLEEPERS = {"profile": "nrf52840", "packet_bytes": 100, "wakes": "to_send", "battery_mah": 230}


def plan_of(ids, radio, limit=15, **slot):
    sensors = [{"id": sensor_id, "max_mean_age_slots": limit} for sensor_id in ids]
    settings = {"cell": "shed", "slot": {"duration_s": 1} | slot, "radio": radio, "sensors": sensors}
    return parse_config(json.dumps(settings), Path("cell.yaml")).plan


class Stage(Cell):
    """A cell that feeds its own timeline, and is locked while it changes, as under the daemon's driver.

    By default a second passes between any two requests, so that no answer is from before the test's last change.
    """

    def __init__(self, plan, name="shed", page_clock=None, **faults):
        super().__init__(plan)
        self.timeline, self.now, self.observed, self._changing = Timeline(self), 0.0, 0, threading.Lock()
        self.set_clock(time.time())
        self.troubles, self._faults, self._schedules = [], Faults(**faults), None
        self.routes = Page(name, self._observe, page_clock or itertools.count().__next__).routes()

    def receive(self, event, now, reading=b""):
        with self._changing:
            if not (refusal := super().receive(event, now)):
                self.timeline.received(event, reading)
        return refusal

    def poll(self, now):
        with self._changing:
            self.now = now
            if isinstance(step := super().poll(now), Schedule):
                self.timeline.decided(step)
        return step

    def play(self, slots):
        """With a simulated fleet, for at least so many slots."""
        if not self._schedules:
            fleet = Scenario(faults=self._faults).fleet(self.plan)
            self._schedules = in_memory.schedules(self, fleet, 10**9)
        end = self.counts.slots + slots
        while self.counts.slots < end:
            next(self._schedules)
        return self

    def wait(self, until_s):
        while self.poll(until_s):
            pass

    def ask(self, **query):
        return json.loads(self.routes["/page/cell"].answer(Request(query)).body)

    def _observe(self):
        self.observed += 1
        with self._changing:
            return Snapshot.of(self, self.now, troubles=self.troubles), self.timeline.recent_packets(self.now)

"""The starter's cell with slow or inexact reports, on a fake clock. A reload follows the cell's own advice."""

import heapq
import itertools
import json
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from structlog.testing import capture_logs

from aoi_adapters.config import parse_config
from aoi_adapters.monitoring.health_log import HealthLog
from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.monitoring.troubles import Trouble
from aoi_adapters.starters.own_sensors import ideal_starter
from aoi_controller.cell import Cell
from aoi_controller.events import Batch, Beacon, Report, Update
from aoi_simulator.scenario import Scenario
from aoi_simulator.world.faults import Faults
from tests.adapters.monitoring.test_snapshot import page
from tests.adapters.monitoring.views import gateway_cell, run, shown, status


class Bench:
    """Whatever the fleet sends reaches the cell `delay_s` after the message that it answers."""

    def __init__(self, delay_s=0.0, target_loss=0.1, clock="timer", **faults):
        self.settings = yaml.safe_load(ideal_starter())
        self.settings["radio"]["target_loss"], self.settings["slot"]["clock"] = target_loss, clock
        self.cell, self.now, self.delay_s = Cell(self._plan()), 0.0, delay_s
        self.fleet = Scenario(faults=Faults(**faults)).fleet(self.cell.plan)
        self._on_the_way, self._order = [], itertools.count()

    def _plan(self):
        return parse_config(json.dumps(self.settings), Path("cell.yaml")).plan

    def run(self, slots):
        end = self.fleet.slots + slots
        while self.fleet.slots < end:
            if self._on_the_way and self._on_the_way[0][0] <= self.now:
                self.cell.receive(heapq.heappop(self._on_the_way)[2], self.now)
            elif (step := self.cell.poll(self.now)) is None:
                self.now = min([self.cell.deadline + 1e-9, *(due for due, *_ in self._on_the_way[:1])])
            else:
                if isinstance(step, Beacon):
                    answers = self.fleet.begin(step.slot)
                else:
                    answers = [self.fleet.obey(step.slot, grant) for grant in step.grants]
                for answer in filter(None, answers):
                    heapq.heappush(self._on_the_way, (self.now + self.delay_s, next(self._order), answer))
        return Snapshot.of(self.cell, self.now)

    def follow(self, advice):
        for section, key, value in re.findall(r"(\w+)\.(\w+) to (\d+(?:\.\d+)?)", advice):
            self.settings[section][key] = float(value)
        old, self.cell = self.cell, Cell(self._plan())
        self.cell.take_over(old)

    def worst_age_over(self, slots):
        before, after = self.run(0).sensors, self.run(slots).sensors
        return max((after["age_integral_slots2"] - before["age_integral_slots2"]) / slots / after["limit_slots"])


@pytest.mark.parametrize(
    ("clock", "delay_s", "remedy"),
    [
        ("timer", 0.06, "60 ms after their slot begins, too late to be used. Set slot.report_window_s to 0.078."),
        ("timer", 0.24, "Set slot.report_window_s to 0.31 and slot.duration_s to 0.62."),
        ("lockstep", 0.15, "Set slot.duration_s to 0.19."),
    ],
)
def test_late_reports_are_a_sign_of_life_and_the_advice_restores_the_limits(clock, delay_s, remedy):
    bench = Bench(delay_s, clock=clock)
    snapshot = bench.run(110)
    assert snapshot.troubles == (Trouble.REPORTS_LATE,)
    assert snapshot.sensors["online"].all()
    assert not snapshot.sensors["virtual_queue"].any()
    assert remedy in snapshot.advice(Trouble.REPORTS_LATE)
    bench.follow(snapshot.advice(Trouble.REPORTS_LATE))
    assert bench.run(40).troubles == ()
    assert bench.worst_age_over(200) < 1.1


@pytest.mark.parametrize(
    ("error_db", "silent"), [(1, False), (3, False), (1, True)], ids=["1 dB", "3 dB", "no lost messages"]
)
def test_inexact_reports_name_target_loss_and_setting_it_restores_the_limits(error_db, silent):
    bench = Bench(target_loss=0, estimation_error_db=error_db)
    if silent:
        obey = bench.fleet.obey
        bench.fleet.obey = lambda *order: (update := obey(*order)) and not update.lost and update
    snapshot = bench.run(130)
    assert Trouble.GRANTS_LOST in snapshot.troubles
    bench.follow(snapshot.advice(Trouble.GRANTS_LOST))
    assert bench.settings["radio"]["target_loss"] == 0.1
    assert bench.run(100).troubles == ()
    assert bench.worst_age_over(200) < 1.1


def test_every_view_gives_the_advice_and_a_reload_that_changes_nothing_keeps_it():
    bench = Bench(0.06)
    bench.run(30)
    bench.follow("")
    snapshot = bench.run(0)
    advice = snapshot.advice(Trouble.REPORTS_LATE)
    assert advice.startswith("Reports from 's1' and 3 more come 60 ms")
    assert status(snapshot)["advice"] == {"reports_late": advice}
    assert f"reports late: {advice}" in shown(status(snapshot))
    assert page(snapshot, bench.cell)["cell"]["troubles"][0]["advice"] == advice
    with capture_logs() as lines:
        HealthLog().review(snapshot)
    assert lines[-1]["advice"] == advice


def test_losses_that_a_margin_cannot_cure_get_other_advice():
    assert "max_margin_db" in Bench(update_loss=0.9).run(60).advice(Trouble.GRANTS_LOST)


def test_a_cell_that_answers_no_grant_is_in_trouble_but_one_such_sensor_is_only_unresponsive():
    assert Trouble.GRANTS_LOST in Bench(update_silent=1).run(100).troubles
    bench = Bench()
    obey = bench.fleet.obey
    bench.fleet.obey = lambda slot, grant: obey(slot, grant) if grant.sensor else None
    snapshot = bench.run(100)
    assert (snapshot.troubles, snapshot.summary(0).state) == ((), "unresponsive")


def test_a_sensor_that_has_gone_silent_is_no_longer_late():
    bench = Bench(0.06, dead=tuple((f"s{number}", 40, 1000) for number in (1, 2, 3, 4)))
    assert Trouble.REPORTS_LATE in bench.run(40).troubles
    assert Trouble.REPORTS_LATE not in bench.run(60).troubles


def test_the_backlog_after_a_stall_and_some_bad_luck_are_no_trouble():
    bench = Bench(report_late=0.15, update_loss=0.15)
    bench.run(100)
    for slot in range(100):
        bench.cell.receive(Report(slot, 0, [-100.0] * 10), bench.now)
    assert [bench.run(10).troubles for _ in range(30)] == [()] * 30


def test_on_the_gateway_clock_late_reports_belong_in_the_batch():
    cell = run(gateway_cell(), 1)
    for slot in range(1, 30):
        cell.receive(Batch(slot, np.zeros(0, dtype=int), np.zeros((0, 4))), slot)
        cell.poll(slot)
        cell.receive(Report(slot, 0, [-60.0] * 4), slot + 0.2)
    assert "200 ms" in (advice := Snapshot.of(cell, 29.5).advice(Trouble.REPORTS_LATE))
    assert "in the gateway's batch" in advice


def test_only_an_update_for_a_slot_with_no_grant_counts_as_ungranted():
    bench = Bench(update_late=0.5, update_delay_slots=12)
    assert not bench.run(60).sensors["ungranted_updates"].any()
    bench.cell.receive(Update(bench.cell.slot, 1), bench.now)
    assert [one["ungranted_updates"] for one in status(bench.run(0))["sensors"].values()] == [0, 1, 0, 0]

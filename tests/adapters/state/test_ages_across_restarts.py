"""No restart or reload may make data look fresher than it is."""

import json
import re
import tempfile
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from aoi_adapters.monitoring.metrics import Metrics, Vitals
from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.monitoring.status_json import status_json
from aoi_controller.accounting.health_monitor import Health
from aoi_controller.events import Beacon
from tests.adapters.state.running_cell import RunningCell, plan_with


def send_every(running, period_s, packets):
    for _ in range(packets):
        running.run_for(period_s)
        running.packet()


@pytest.mark.parametrize("limit_s", [15, 900])
@pytest.mark.parametrize("change", ["restart", "reload"])
def test_an_hour_of_a_silent_gateway_is_not_forgotten(tmp_path, change, limit_s):
    with RunningCell(tmp_path, plan_with("gateway", limit_s=limit_s)) as running:
        send_every(running, 20, 3)
        running.radio_is_on = False
        running.run_for(3600)
        for _ in range(2):
            getattr(running, change)()
            assert running.age_s == pytest.approx(3600, abs=2)
            assert running["health"] == Health.SILENT
        running.radio_is_on = True
        running.run_for(10)
        assert running.age_s == pytest.approx(3610, abs=2)


@pytest.mark.parametrize("change", ["restart", "reload"])
@pytest.mark.parametrize(("before_s", "after_s"), [(1, 5), (5, 1)])
def test_a_new_slot_length_changes_no_figure_in_seconds(tmp_path, change, before_s, after_s):
    with RunningCell(tmp_path, plan_with("timer", before_s)) as running:
        send_every(running, 600, 10)
        running.run_for(20)
        draw_w, mean_age_s = running["energy_j"] / 6020, running["mean_age_slots"] * before_s
        getattr(running, change)(plan=plan_with("timer", after_s))
        assert 20 <= running.age_s <= 20 + after_s
        assert running["mean_age_slots"] * after_s == pytest.approx(mean_age_s)
        assert running["mean_draw_w"] == pytest.approx(draw_w)


def test_a_gateways_updates_count_between_a_reload_and_its_next_batch(tmp_path):
    with RunningCell(tmp_path, plan_with("gateway")) as running:
        running.run_for(30)
        running.reload()
        assert running.packet() is None
        running.run_for(1)
        assert running.age_s == 1


def test_a_reload_leaves_the_timers_slots_on_their_grid(tmp_path):
    with RunningCell(tmp_path, plan_with("timer")) as running:
        running.run_for(7.25)
        running.reload()
        assert running.cell.poll(running.now + 0.74) is None
        assert running.cell.poll(running.now + 0.75) == Beacon(8)


METRICS = Metrics()
SECONDS = st.sampled_from([0, 0.3, 0.9, 1, 2.6, 7.4, 95.5, 3600.2])
SLOT_S = st.sampled_from([None, None, 0.5, 1.0, 5.0])
STEPS = st.one_of(
    st.tuples(st.just("run"), SECONDS),
    st.tuples(st.just("packet"), SECONDS),
    st.tuples(st.just("radio"), st.booleans()),
    st.tuples(st.just("checkpoint")),
    st.tuples(st.just("reload"), SLOT_S),
    st.tuples(st.just("restart"), SLOT_S, SECONDS, st.booleans()),
)


@pytest.mark.parametrize("clock", ["timer", "gateway", "lockstep"])
@example(steps=[("reload", 0.5), ("run", 1), ("radio", False), ("run", 0.9)], limit_s=15)
@settings(max_examples=25)
@given(steps=st.lists(STEPS, min_size=8, max_size=16), limit_s=st.sampled_from([15, 900]))
def test_no_view_shows_an_age_more_than_a_slot_below_the_true_one(clock, steps, limit_s):
    with tempfile.TemporaryDirectory() as folder, RunningCell(Path(folder), plan_with(clock, 1, limit_s)) as running:
        running.run_for(2)
        running.packet()
        running.run_for(1)
        running.checkpoint()
        true_age = TrueAge(running)
        for step in steps:
            true_age.take(*step)
            for view, age_slots in shown_ages(running).items():
                assert age_slots >= true_age.slots - 1, view


class TrueAge:
    """Carries out each step, and keeps its own record of when the newest sample was taken."""

    def __init__(self, running):
        self._running, self._sampled_at = running, running.now - 1
        self._lockstep_s, self._saved_lockstep_s = 1.0, 1.0  # in lockstep, time passes by the slot

    @property
    def slots(self):
        running = self._running
        age_s = self._lockstep_s if running.plan.timing.clock == "lockstep" else running.now - self._sampled_at
        return age_s // running.slot_s

    def take(self, name, *arguments):
        getattr(self, f"_{name}")(*arguments)

    def _run(self, seconds):
        slots_before = self._running.cell.counts.slots if self._running.cell.started else None
        self._running.run_for(seconds)
        if slots_before is not None:
            self._lockstep_s += (self._running.cell.counts.slots - slots_before) * self._running.slot_s

    def _packet(self, seconds):
        self._run(seconds)
        if self._running.radio_is_on and self._running.packet() is None:
            self._sampled_at, self._lockstep_s = self._running.now, 0.0

    def _radio(self, is_on):
        self._running.radio_is_on = is_on

    def _checkpoint(self):
        self._running.checkpoint()
        self._saved_lockstep_s = self._lockstep_s

    def _reload(self, slot_s):
        self._running.reload(self._plan(slot_s))

    def _restart(self, slot_s, down_s, crash):
        self._running.restart(down_s, self._plan(slot_s), crash)
        if crash:  # nothing says how many lockstep slots there were after the checkpoint
            self._lockstep_s = min(self._lockstep_s, self._saved_lockstep_s)
        else:
            self._saved_lockstep_s = self._lockstep_s
        self._lockstep_s += down_s

    def _plan(self, slot_s):
        plan = self._running.plan
        limit_s = plan.limit_slots.item() * plan.timing.duration_s
        return plan_with(plan.timing.clock, slot_s or plan.timing.duration_s, limit_s)


def shown_ages(running):
    """In slots. The page and `aoictl status` show the same column as /status."""
    snapshot = Snapshot.of(running.cell, running.now)
    [status] = json.loads(status_json("test", snapshot))["sensors"].values()
    scrape = b"".join(METRICS.page("test", snapshot, Vitals(0, 0, 0, 0))).decode()
    age_s = float(re.search(r"^aoi_sensor_age_seconds{.*} (.*)", scrape, re.MULTILINE)[1])
    return {"/status": status["age_slots"], "/metrics": age_s / running.slot_s}

"""No restart or reload may make data look fresher than it is."""

import pytest

from aoi_adapters.state import checkpointer
from aoi_controller.accounting.sensor_state import SensorState
from aoi_controller.cell import Cell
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
            assert running["state"] != SensorState.FRESH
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
        assert running["mean_age_slots"] * after_s == pytest.approx(mean_age_s, rel=1e-3)
        assert running["mean_draw_w"] == pytest.approx(draw_w, rel=1e-3)


def test_the_time_that_it_takes_to_build_the_cell_at_a_start_ages_the_data_too(tmp_path, monkeypatch):
    def build_slowly(*arguments):
        running.now += 5
        return Cell(*arguments)

    with RunningCell(tmp_path, plan_with("timer")) as running:
        running.run_for(20)
        running.packet()
        monkeypatch.setattr(checkpointer, "Cell", build_slowly)
        running.restart(down_s=10)
        running.run_for(0)
        assert (running.age_s, running.cell.slot) == pytest.approx((15, 35), abs=1)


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

import pytest

from aoi_controller.accounting.sensor_state import SensorState
from aoi_controller.cell import Cell
from aoi_controller.events import Notice, Update, Uplink
from tests import lorawan
from tests.adapters.state.running_cell import RunningCell, plan_with
from tests.adapters.state.test_ages_across_restarts import send_every


@pytest.fixture(params=[15, 900])
def running(request, tmp_path):
    with RunningCell(
        tmp_path, plan_with("timer", limit_s=request.param, offline_after_slots=4 * request.param)
    ) as running:
        running.limit_s = request.param
        yield running


def test_a_sensor_is_not_heard_until_its_first_sample_and_then_fresh(running):
    running.run_for(3 * running.limit_s)
    assert running["state"] == SensorState.NOT_HEARD
    running.restart()
    assert running["state"] == SensorState.NOT_HEARD
    send_every(running, running.limit_s, 20)
    assert running["state"] == SensorState.FRESH


def test_a_high_mean_is_settling_until_it_is_sure_to_be_over_the_limit(running):
    send_every(running, 3 * running.limit_s, 2)
    assert running["state"] == SensorState.SETTLING
    send_every(running, 3 * running.limit_s, 6)
    assert running["state"] == SensorState.OVER_LIMIT


def test_a_quick_restart_does_not_clear_a_mean_that_is_over_the_limit(running):
    send_every(running, 3 * running.limit_s, 8)
    running.run_for(1.2 * running.limit_s)
    running.restart(down_s=5)
    send_every(running, 1, 2)
    assert running["state"] == SensorState.OVER_LIMIT


def test_data_that_went_stale_while_the_daemon_was_down_is_not_fresh(running):
    send_every(running, running.limit_s, 5)
    running.restart(down_s=86400)
    running.run_for(1)
    assert running["state"] == SensorState.STALE
    send_every(running, 1, 2)
    assert running["state"] == SensorState.FRESH


def test_a_silent_sensors_mean_age_is_still_a_mean(running):
    send_every(running, running.limit_s, 5)
    for _ in range(100):
        running.run_for(running.limit_s // 2)
    assert running["state"] == SensorState.SILENT
    assert running["recent_mean_age_slots"] == pytest.approx(running["mean_age_slots"])


def test_nothing_is_known_while_the_cell_cannot_listen(running):
    send_every(running, running.limit_s, 5)
    running.cell.listen(running.now, has_broker=False)
    assert running["state"] == SensorState.UNKNOWN


def test_a_first_sample_may_be_older_than_the_sensors_time_in_the_cell(running):
    running.cell.slot += 100
    running.cell.receive(Update(running.cell.slot - 12, 0), running.now)
    assert running["age_slots"] == 12


def test_a_device_that_sends_only_empty_frames_has_not_been_heard():
    cell = Cell(lorawan.config().plan)
    cell.poll(0)
    cell.receive(Notice(0, Uplink(1, has_data=False)), 0)
    assert cell.readings(0)["state"] == SensorState.NOT_HEARD


@pytest.mark.parametrize(("silent_before", "state"), [(False, SensorState.STALE), (True, SensorState.SILENT)])
def test_an_outage_of_the_gateway_makes_no_sensor_silent(tmp_path, silent_before, state):
    with RunningCell(tmp_path, plan_with("gateway")) as running:
        send_every(running, 1800, 5)
        running.run_for(5000 if silent_before else 5)
        running.radio_is_on = False
        running.run_for(7200)
        running.radio_is_on = True
        running.run_for(1)
        assert running["state"] == state
        running.run_for(3700)
        assert running["state"] == SensorState.SILENT


def test_a_mean_on_the_edge_of_its_tolerance_does_not_flap_with_each_packet(running):
    states = []
    for _ in range(12):
        running.packet()
        for _ in range(6):
            running.run_for(2.24 * running.limit_s / 6)
            states.append(running["state"] == SensorState.OVER_LIMIT)
    assert states == sorted(states)
    assert states[-1]

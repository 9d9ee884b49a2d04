import numpy as np
import pytest

from aoi_controller import solve_slot
from aoi_controller.cell import Cell
from aoi_simulator.scenario import Scenario
from aoi_simulator.studies import in_memory
from tests import cells


def test_dpp_is_algorithm_1():
    slots, v, limit, gain_db = 300, 20.0, np.array([2, 3, 4, 6.5]), cells.gains_db(300, 4, 3)
    age, queue, age_sum, spent_w = np.zeros((4, 4))
    for gain in 10 ** (gain_db / 10):
        worth_w = ((age + 1) ** 2 - 1 + 2 * queue * age) / (2 * v)
        power_w = solve_slot(gain, worth_w, cells.radio(3), "greedy").power_w.sum(axis=1)
        age_sum, spent_w = age_sum + age, spent_w + power_w
        age = np.where(power_w > 0, 1, age + 1)
        queue = np.maximum(queue - limit, 0) + age
    result = cells.play(cells.plan(4, 3, 0.01, limit, policy="dpp", solver="greedy", v=v), slots, gain_db)
    assert [one.mean_age_slots for one in result.sensors.values()] == pytest.approx(age_sum / slots)
    assert [one.mean_power_w for one in result.sensors.values()] == pytest.approx(spent_w / slots, rel=1e-4)


def test_fixed_follows_the_papers_table():
    plan = cells.plan(policy="fixed")
    schedules = in_memory.schedules(Cell(plan), Scenario().fleet(plan), 14)
    samplers = [[grant.sensor + 1 for grant in schedule.grants] for schedule in schedules]
    assert samplers == [[1], [2], [3], [4], [5, 6], [7, 8], [9, 10]] * 2


@pytest.mark.parametrize(("sensors", "subchannels", "limit"), [(1, 1, 1), (60, 8, 5.2), (4, 2, [1.5, 2, 9, 30])])
def test_fixed_keeps_any_limits(sensors, subchannels, limit):
    assert 0.95 < cells.play(cells.plan(sensors, subchannels, limit=limit, policy="fixed"), 600).worst_age <= 1.005

from dataclasses import replace

import numpy as np
import pytest

from aoi_controller.accounting.energy_meter import EnergyMeter
from aoi_controller.cell import Cell
from aoi_controller.events import Batch
from aoi_simulator.studies import in_memory
from tests import cells
from tests.simulator import sleepers

DAY = 86400


def test_the_mean_current_follows_a_lasting_change_within_weeks():
    meter, slots = EnergyMeter(sleepers.plan("to_send")), np.zeros(1)
    for day in range(400):
        slots += DAY
        meter.energy_j += 3 * DAY * (1e-6 if day < 380 else 5e-6)
        meter.advance(DAY, slots)
    assert meter.mean_current_ua(slots) == pytest.approx(3 + 5, rel=0.03)
    assert meter.readings(slots)["battery_days"] == pytest.approx(240e3 / 8 / 24, rel=0.03)


@pytest.mark.parametrize("plan", [cells.plan(1), sleepers.plan("to_send")], ids=["no supply", "not yet heard"])
def test_what_cannot_be_known_is_not_guessed(plan):
    readings = Cell(plan).readings(0)
    assert np.isnan([readings["mean_current_ua"], readings["battery_days"]]).all()


def test_a_new_way_to_wake_starts_a_new_mean():
    plan = sleepers.plan("every_slot")
    old = Cell(plan)
    list(in_memory.schedules(old, sleepers.fleet(plan), 100))
    assert old.readings(99)["mean_current_ua"] > 33
    new = Cell(replace(plan, sensors=(replace(plan.sensors[0], wakes="to_send"),)))
    new.take_over(old)
    list(in_memory.schedules(new, sleepers.fleet(new.plan), 400))
    assert new.readings(399)["mean_current_ua"] == pytest.approx(3 + 30 / 19, rel=0.1)
    assert new.readings(399)["energy_j"] > old.readings(99)["energy_j"]


def test_a_long_gap_in_the_gateways_slots_does_not_raise_a_reporters_mean_current():
    plan = sleepers.plan("every_slot", clock="gateway")
    cell = Cell(plan)
    list(in_memory.schedules(cell, sleepers.fleet(plan), 100))
    before_ua = cell.readings(99)["mean_current_ua"]
    cell.receive(Batch(3700, np.zeros(0, int), np.zeros((0, plan.subchannels))), 3700)
    assert cell.readings(3700)["mean_current_ua"] == pytest.approx(before_ua, rel=0.02)

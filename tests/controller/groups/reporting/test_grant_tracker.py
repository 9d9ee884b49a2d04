"""Driven from a config file, so that each key is followed all the way to its effect."""

from pathlib import Path

import pytest

from aoi_adapters.config import parse_config
from aoi_controller.cell import Cell
from aoi_controller.events import Report, Update

CONFIG = """
cell: test
slot: {{update_timeout_slots: {timeout}}}
radio: {{subchannels: 1, bandwidth_hz: 180e3, packet_bytes: 600, target_loss: 0.1, max_margin_db: {margin}}}
policy: {{name: fixed}}
sensors: [{{id: s1, max_mean_age_slots: 1}}]
"""


def cell_with(timeout=8, margin=20):
    return Cell(parse_config(CONFIG.format(timeout=timeout, margin=margin), Path("cell.yaml")).plan)


def grant_in(cell, slot):
    cell.poll(slot)
    cell.receive(Report(slot, 0, [-100.0]), slot)
    [grant] = cell.poll(slot).grants
    return grant


@pytest.mark.parametrize("timeout", [0, 3, 40])
def test_a_grant_with_no_update_is_lost_once_its_timeout_has_passed(timeout):
    cell = cell_with(timeout=timeout)
    grant_in(cell, 0)
    losses = []
    for slot in (timeout, timeout + 1):
        cell.poll(slot)
        cell.catch_up()
        losses.append(cell.readings(slot)["losses"].item())
    assert losses == [0, 1]


@pytest.mark.parametrize("margin", [0, 2.5, 11])
def test_losses_raise_the_power_by_no_more_than_the_largest_margin(margin):
    cell, powers_dbm = cell_with(margin=margin), []
    for slot in range(15):
        powers_dbm += grant_in(cell, slot).power_dbm
        cell.receive(Update(slot, 0, lost=True), slot)
    assert max(powers_dbm) - powers_dbm[0] == pytest.approx(margin, abs=1e-3)

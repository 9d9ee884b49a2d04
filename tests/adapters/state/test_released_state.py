"""The folders in released/ were written by earlier releases, and never change. A new format needs a migration."""

from pathlib import Path

import numpy as np
import pytest

from aoi_adapters.config import load_config
from aoi_adapters.state.store import Store
from aoi_controller.cell import Cell, Downtime

FOLDERS = sorted(Path(__file__).with_name("released").iterdir())
RETIRED = {"booked_arrears", "booked_instalment"}  # a wait to join, which is no debt


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_every_saved_value_is_restored(folder):
    with Store(folder) as store:
        checkpoint, first_slot = store.load()
    assert first_slot == checkpoint.next_slot
    saved, cell = checkpoint.saved_state, Cell(load_config(folder / "cell.yaml").plan, first_slot)
    cell.scheduler.load(saved)
    restored = cell.saved_state()

    expected = {key: values for key, values in saved.columns.items() if key not in RETIRED}
    if "clock_s" in expected:  # a LoRaWAN device's silence is worked out afresh from its last uplink
        del expected["silent_slots"], expected["unreachable_slots"]
    for key, values in expected.items():
        np.testing.assert_array_equal(restored.columns[key], values, key)
    for key, values in saved.cell.items():
        offset = values.max() if key == "curve_evidence" else 0  # log likelihoods are kept relative to the best
        np.testing.assert_array_equal(restored.cell[key], values - offset, key)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_sample_is_dated_by_its_age_when_the_state_was_saved(folder):
    with Store(folder) as store:
        checkpoint, _ = store.load()
    cell = Cell(load_config(folder / "cell.yaml").plan)
    cell.resume(checkpoint.saved_state, checkpoint.lag_s, Downtime(86_400, rebooted=True), now=0)
    age_s = checkpoint.saved_state.columns["closing_age_slots"] * cell.plan.timing.duration_s
    assert cell.readings(0)["last_seen"] == pytest.approx(checkpoint.saved_at.wall_s - age_s, abs=1, rel=0)
    assert cell.readings(0)["stale"].all()

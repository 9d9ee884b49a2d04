import json
import time
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from structlog.testing import capture_logs

from aoi_adapters.errors import InputError, UserError
from aoi_adapters.state import checkpoint
from aoi_adapters.state.checkpoint import Checkpoint
from aoi_adapters.state.checkpointer import LEASE_SLOTS, Checkpointer
from aoi_adapters.state.store import Store
from aoi_adapters.state.wall_clock import Moment
from aoi_controller.cell import Cell
from aoi_controller.saved_state import SavedState
from aoi_simulator.scenario import Scenario
from aoi_simulator.studies import in_memory
from tests import cells
from tests.adapters.state.running_cell import RunningCell, plan_with
from tests.processes import until

PLAN = cells.plan(2, 2)


def trained():
    cell = Cell(PLAN)
    list(in_memory.schedules(cell, Scenario().fleet(PLAN), 60))
    return cell


SAVED = Checkpoint(Moment(1.7e9, "a boot", 100.0), 60, trained().saved_state())
ENCODED = checkpoint.encode(SAVED)


def test_a_checkpoint_comes_back_exactly_even_if_reformatted():
    loaded = checkpoint.decode(json.dumps(json.loads(ENCODED), indent=2).encode().replace(b"e-0", b"e-"))
    assert (loaded.next_slot, loaded.saved_at, loaded.saved_state.ids) == (60, SAVED.saved_at, ["s1", "s2"])
    np.testing.assert_equal(loaded.saved_state.columns, SAVED.saved_state.columns)


def test_what_belongs_to_the_whole_cell_comes_back_too():
    saved_state = SavedState(["s1"], {"gain_db": np.array([[-70.5], [-80.0]])}, {"heard": np.array([0.5, 1e-9])})
    loaded = checkpoint.decode(encoded := checkpoint.encode(replace(SAVED, saved_state=saved_state))).saved_state
    np.testing.assert_equal((loaded.columns, loaded.cell), (saved_state.columns, saved_state.cell))
    assert json.loads(encoded)["version"] == 1


def test_saving_a_large_cell_needs_less_memory_than_a_copy_of_it(tmp_path):
    gain_db = np.random.default_rng(0).normal(-80, 9, (32, 2000))
    state = replace(SAVED, saved_state=SavedState([f"s{number}" for number in range(2000)], {"gain_db": gain_db}))
    with Store(tmp_path) as store:
        tracemalloc.start()
        store.save(state)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        np.testing.assert_array_equal(store.load()[0].saved_state.columns["gain_db"], gain_db)
    assert peak < gain_db.nbytes


@given(st.binary(max_size=20), st.integers(0, len(ENCODED)), st.integers(0, 3000))
def test_damage_is_always_noticed(junk, at, length):
    try:
        loaded = checkpoint.decode(ENCODED[:at] + junk + ENCODED[at + length :])
    except (checkpoint.CorruptError, checkpoint.NewerVersionError):
        return
    np.testing.assert_equal(loaded.saved_state.columns, SAVED.saved_state.columns)


def test_a_corrupt_file_is_set_aside_and_slots_still_do_not_repeat(tmp_path):
    with Store(tmp_path) as store, capture_logs() as logs:
        store.lease(500)
        (tmp_path / "state.json").write_bytes(ENCODED[:99])
        assert store.load() == (None, 500)
    assert [path.read_bytes() for path in tmp_path.glob("state.json*")] == [ENCODED[:99]]
    assert "set aside" in logs[0]["event"]


def test_a_corrupt_lease_skips_far_ahead(tmp_path):
    with Store(tmp_path) as store, capture_logs():
        store.save(SAVED)
        (tmp_path / "slots.json").write_bytes(b"\0" * 64)
        assert store.load()[1] > 10 * LEASE_SLOTS


@pytest.mark.parametrize("name", ["state.json", "slots.json"])
def test_a_newer_version_is_refused_untouched(tmp_path, name):
    files = {"state.json": b"junk", "slots.json": b"junk", name: b'{"version": 2, "of": "another shape"}'}
    for file, data in files.items():
        (tmp_path / file).write_bytes(data)
    with Store(tmp_path) as store, pytest.raises(InputError, match="format version 2"):
        store.load()
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == files


def test_a_second_holder_is_refused(tmp_path):
    with Store(tmp_path), pytest.raises(UserError, match="another daemon"), Store(tmp_path):
        pass


def test_a_full_disk_keeps_the_last_checkpoint(tmp_path):
    with Store(tmp_path) as store, capture_logs() as logs:
        store.save(SAVED)
        checkpointer = Checkpointer(store)
        cell = checkpointer.resume(PLAN)
        (tmp_path / "state.tmp").symlink_to("/dev/full")
        checkpointer.close(cell)
    assert (checkpointer.failures, logs[-1]["cause"]) == (1, "No space left on device")
    assert (tmp_path / "state.json").read_bytes() == ENCODED


def test_the_lease_stays_ahead_of_the_slots(tmp_path):
    with Store(tmp_path) as store:
        checkpointer = Checkpointer(store)
        cell = checkpointer.resume(PLAN)
        for slot in (0, 5 * LEASE_SLOTS, 50 * LEASE_SLOTS):
            checkpointer.cover(slot, now=0)
            assert store.load()[1] > slot
        checkpointer.close(cell)


def waking(wakes, clock="timer"):
    """With slots of an hour, so that the test's own time is nothing."""
    sensors = (
        PLAN.sensors[0],
        replace(PLAN.sensors[1], wakes=wakes, own_radio=replace(PLAN.sensors[1].radio, max_power_dbm=14)),
    )
    return replace(PLAN, sensors=sensors, timing=replace(PLAN.timing, clock=clock, duration_s=3600))


@pytest.mark.parametrize(
    ("wakes", "clock", "first_slot"),
    [("to_send", "timer", 161), ("to_report", "timer", 161), ("every_slot", "timer", 60), ("to_send", "lockstep", 60)],
)
def test_slot_numbers_keep_up_with_sensors_that_counted_through_the_downtime(tmp_path, wakes, clock, first_slot):
    now, down_s = Moment.now(), 100.5 * 3600
    with Store(tmp_path) as store, capture_logs():
        store.save(replace(SAVED, saved_at=Moment(now.wall_s - down_s, now.boot_id, now.boot_s - down_s)))
        store.lease(60)
        assert Checkpointer(store).resume(waking(wakes, clock)).next_slot == first_slot
        assert store.load()[1] == first_slot + LEASE_SLOTS


@pytest.mark.parametrize("started", [False, True], ids=["no broker", "held up"])
def test_the_slots_for_which_a_cell_with_sleepers_stood_still_are_saved_too(tmp_path, started):
    with Store(tmp_path) as store:
        checkpointer = Checkpointer(store)
        cell, then = checkpointer.resume(waking("to_send")), time.monotonic() - 7.5 * 3600
        cell.listen(then)
        if started:
            cell.poll(then)
        checkpointer.close(cell)
        assert store.load()[1] == 8


def test_a_cell_with_sleepers_saves_its_new_numbering_at_once(tmp_path):
    with Store(tmp_path) as store:
        store.lease(5 * LEASE_SLOTS)
        checkpointer = Checkpointer(store)
        checkpointer.checkpoint_if_due(checkpointer.resume(waking("to_send")), 300, time.monotonic())
        assert until(lambda: store.load()[0]).next_slot > 5 * LEASE_SLOTS


def test_a_slot_waits_for_its_lease_again_once_the_disk_has_recovered(tmp_path, monkeypatch):
    with Store(tmp_path) as store, capture_logs():
        checkpointer = Checkpointer(store)
        cell = checkpointer.resume(PLAN)
        (tmp_path / "state.tmp").symlink_to("/dev/full")
        assert not checkpointer.checkpoint(cell).result()
        assert checkpointer.checkpoint(cell).result()
        lease = store.lease
        monkeypatch.setattr(store, "lease", lambda slot: time.sleep(0.05) or lease(slot))  # a slow SD card
        checkpointer.cover(5 * LEASE_SLOTS, now=0)
        assert store.load()[1] > 5 * LEASE_SLOTS


@pytest.mark.parametrize(("crash", "age_s"), [(True, 154), (False, 0)])
def test_a_sensor_that_the_checkpoint_lacks_is_new_only_after_a_clean_stop(tmp_path, crash, age_s):
    plan = plan_with("timer")
    with RunningCell(tmp_path, plan) as running:
        running.checkpoint_if_due()
        running.run_for(132)
        running.restart(22, replace(plan, sensors=(replace(plan.sensors[0], id="added"),)), crash)
        assert running.age_s == age_s


def test_a_file_that_could_not_be_written_is_tried_again_at_the_stop(tmp_path):
    with Store(tmp_path) as store, capture_logs():
        checkpointer = Checkpointer(store)
        cell = checkpointer.resume(PLAN)
        (tmp_path / "devices.tmp").symlink_to("/dev/full")
        checkpointer.save_file("devices.json", lambda: [b"all of them"])
        checkpointer.close(cell)
    assert (checkpointer.failures, (tmp_path / "devices.json").read_bytes()) == (1, b"all of them")

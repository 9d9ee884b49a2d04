"""What the cell says of a LoRaWAN device, whatever its server tells us."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aoi_controller.accounting.health_monitor import Health
from aoi_controller.columns import columns_of
from aoi_controller.events import BatteryLevel, Join, Uplink
from aoi_controller.groups.lorawan.device_estimator import DeviceEstimator
from tests.lorawan import EPOCH_S, Lone


@pytest.mark.parametrize(
    ("events", "updates", "losses", "rejoins"),
    [  # each event is a counter, the second at which the server heard it, and perhaps a session
        pytest.param([(7, 1), (8, 2), (11, 3)], 3, 2, 0, id="gaps"),
        pytest.param([(0, 1), (1, 2), (1, 2), (2, 3), (2, 4), (0, 1)], 3, 0, 0, id="repeats"),
        pytest.param([(1, 1), (5, 5), (2, 2), (2, 2), (6, 6)], 4, 2, 0, id="a straggler was not lost after all"),
        pytest.param([(1, 1), (5, 2), (2, 3)], 3, 2, 0, id="a straggler stamped on its arrival"),
        pytest.param([(10, 2), (9, 1), (11, 3)], 3, 0, 0, id="a straggler from before the first"),
        pytest.param([(900, 1), (901, 2), (0, 3), (2, 4)], 4, 1, 1, id="a restart with no join"),
        pytest.param([(4, None), (5, None), (0, None), (1, None)], 4, 0, 1, id="a restart with no stamps"),
        pytest.param([(0, 1), (1, 2), "join", (1, 3), (2, 4)], 4, 0, 1, id="a join"),
        pytest.param([(3, 1), "join", (4, 2), (4, 2)], 2, 0, 0, id="a join that comes late"),
        pytest.param([(5, 9, 1), (4, 1, 2), (5, 2, 2)], 3, 0, 1, id="a new session, and a clock set back"),
        pytest.param([(500, 1), (0, 3), (501, 2), (1, 4)], 3, 0, 1, id="a straggler from before a restart"),
        pytest.param([(65535, 1), (0, 2)], 2, 0, 1, id="a counter that wraps"),
        pytest.param([(1, 1), (4_000_000_000, 2), (4_000_000_001, 3)], 3, 0, 1, id="a counter set by hand"),
        pytest.param([(n, n + 1) for n in range(80)] * 2, 80, 0, 0, id="everything again"),
    ],
)
def test_updates_are_distinct_uplinks_and_losses_are_gaps(events, updates, losses, rejoins):
    device = Lone()
    for event in events:
        device.wait(1)
        counter, time_s, *session = (0, 0) if event == "join" else event
        device.tell(Join() if event == "join" else Uplink(counter, True, sum(session), time_s and EPOCH_S + time_s))
    assert [device[name] for name in ("updates", "losses", "rejoins")] == [updates, losses, rejoins]
    assert device["grants"] == updates + losses


def test_a_restart_that_looks_like_old_events_is_believed_in_the_end():
    device = Lone()
    device.send(100, 600)
    device.counter = -1
    device.send(5, 600, stamp_s=1.0)
    assert device.age_s < 1
    assert device["rejoins"] == 1
    assert device["losses"] == 0


def test_only_new_data_resets_the_age():
    device = Lone()
    device.send(3, 600, frames=2)
    device.wait(100)
    device.tell(Uplink(device.counter))
    device.tell(Uplink(device.counter - 1, stamp_s=EPOCH_S))
    device.send(1, 100, has_data=False)
    assert device.age_s == pytest.approx(200, abs=0.3)
    device.send(1, 400)
    assert (device["interval_s"], device["losses"]) == (pytest.approx(600, abs=1), 1)


@pytest.mark.parametrize("offsets_s", [[-1e9] * 8, [3e9] * 8, [0] * 5 + [-300] * 3, [0] * 5 + [7200, -7200, 0]])
def test_the_age_is_right_whatever_the_servers_clock_says(offsets_s):
    device = Lone()
    for offset_s in offsets_s:
        device.send(1, 600, stamp_s=EPOCH_S + device.now + 600 + offset_s)
        assert device.age_s < 0.3


def test_events_that_were_held_up_keep_their_age():
    device = Lone()
    device.send(5, 600, frames=1)
    device.wait(2000)
    for counter, age_s in [(5, 1400), (6, 800), (7, 200)]:
        device.tell(Uplink(counter, stamp_s=EPOCH_S + 600 * (counter + 1)))
        assert device.age_s == pytest.approx(age_s, abs=1)
    assert device["interval_s"] == pytest.approx(600, abs=1)


def test_a_device_is_silent_only_well_after_its_own_interval_and_across_restarts():
    device = Lone(limit_s=60, downlinks_per_day=0)
    device.send(5, 3600)
    device.wait(2 * 3600)
    device.restart(10)
    assert device["health"] == Health.OK
    device.wait(2 * 3600)
    device.restart(10)
    assert device["health"] == Health.SILENT
    device.send(1, 1)
    assert device["health"] == Health.OK


def test_signal_and_battery_are_unknown_until_reported_and_outlast_a_restart():
    device = Lone()
    assert np.isnan([device[name] for name in ("rssi_dbm", "battery_percent", "interval_s")]).all()
    device.send(1, rssi_dbm=-101, snr_db=0.0)
    device.tell(BatteryLevel(88.5))
    device.send(1)
    device.restart(60)
    assert [device[name] for name in ("rssi_dbm", "snr_db", "battery_percent")] == [-101, 0, 88.5]


@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 0.01, 600, 1e6]),
            st.builds(
                Uplink,
                st.integers(0, 70) | st.integers(0, 2**32 - 1),
                st.booleans(),
                st.integers(0, 2),
                st.none() | st.floats(-6e10, 2e11),
            )
            | st.just(Join()),
        ),
        max_size=40,
    )
)
def test_no_run_of_events_leaves_the_state_unfit_to_save(events):
    device = Lone()
    for wait_s, news in events:
        device.wait(wait_s)
        device.tell(news)
    assert all(np.isfinite(column).all() for column in device.cell.saved_state().columns.values())
    assert device["losses"] >= 0
    assert all(60 <= interval_s <= 3600 for _, interval_s in device.asked)


def test_state_saved_before_the_estimator_had_its_own_columns_keeps_the_interval_and_the_command():
    device = Lone()
    device.send(30)
    before = {name: device[name] for name in ("interval_s", "asked_interval_s", "downlinks", "updates")}
    saved = device.cell.saved_state()
    estimators = DeviceEstimator(1)
    released = {"interval_s", "timed_intervals_s"}
    for column in columns_of(estimators.intervals, estimators.rates):
        if column.key not in released:
            del saved.columns[column.key]
    device.restart(60, saved=saved)
    assert {name: device[name] for name in before} == before
    device.send(10)
    assert len(device.asked) == 1
    assert device["health"] == Health.OK


def test_a_device_that_was_given_a_deadline_is_not_silent_before_it():
    device = Lone(limit_s=600, model=None, sensor={"max_age": "3h"})
    device.send(30)
    device.wait(3 * 3600 - 10)
    assert device["online"]
    device.wait(20)
    assert (device["online"], device["stale"]) == (False, True)

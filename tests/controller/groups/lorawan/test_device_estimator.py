"""The interval and the loss that the estimator finds, for devices that are not metronomes."""

import numpy as np
import pytest

from aoi_controller.events import Refusal, Uplink
from aoi_controller.groups.lorawan.device_estimator import DeviceEstimator

HOUR_S = 3600


def estimate(frames, **fields):
    """Each frame is its time, and then `lost` or `empty` if it is. The counter runs through them all."""
    estimator = DeviceEstimator(1)
    for counter, (time_s, *marks) in enumerate(sorted(frames)):
        if "lost" not in marks:
            estimator.take(0, Uplink(counter, "empty" not in marks, stamp_s=1 + time_s, **fields), time_s)
    return {name: column[0] for name, column in estimator.readings().items()}


def timer(samples, interval_s=HOUR_S, first_s=0, lose=()):
    return [(first_s + n * interval_s, *(["lost"] if n in lose else [])) for n in range(samples)]


def test_lost_empty_frames_are_not_lost_samples():
    empty = [
        (n * HOUR_S + 900 * part, "empty", *(["lost"] if (n + part) % 4 else []))
        for n in range(20)
        for part in (1, 2, 3)
    ]
    found = estimate(timer(20) + empty)
    assert (found["interval_s"], found["sample_loss"]) == (HOUR_S, 0)


def test_lost_samples_are_counted_among_empty_frames():
    empty = [(n * HOUR_S + 700, "empty", *(["lost"] if n % 2 else [])) for n in range(21)]
    found = estimate(timer(21, lose={1, 7, 8, 15}) + empty)
    assert (found["interval_s"], found["sample_loss"]) == (HOUR_S, 4 / 20)


def test_with_no_sign_of_other_frames_the_counter_is_believed():
    found = estimate(timer(21, lose=range(1, 21, 2)))
    assert (found["interval_s"], found["sample_loss"]) == (HOUR_S, 0.5)


@pytest.mark.parametrize(
    "others",
    [
        pytest.param([(n * 17_000 + 555,) for n in range(6)], id="alarms"),
        pytest.param([(n * HOUR_S + 4,) for n in (9, 20, 28)], id="replies"),
        pytest.param(timer(60, 20, first_s=29 * HOUR_S + 100), id="history that is being resent"),
    ],
)
def test_frames_out_of_turn_leave_the_interval_alone(others):
    assert estimate(timer(30) + others)["interval_s"] == pytest.approx(HOUR_S, rel=0.01)


@pytest.mark.parametrize(("interval_s", "within_samples"), [(3900, 2), (7200, 3), (86_400, 3), (1800, 4), (60, 120)])
def test_a_new_interval_is_found_and_is_not_taken_for_loss(interval_s, within_samples):
    found = estimate(timer(20) + timer(within_samples, interval_s, first_s=19 * HOUR_S + interval_s))
    assert (found["interval_s"], found["sample_loss"]) == (interval_s, 0)


def test_a_timer_is_still_steady_after_one_long_pause():
    assert estimate(timer(8) + timer(2, first_s=500.5 * HOUR_S))["interval_s"] == HOUR_S


def at_random(seed):
    return [(time_s,) for time_s in np.random.default_rng(seed).exponential(HOUR_S, 60).cumsum().tolist()]


@pytest.mark.parametrize(
    "frames",
    [
        pytest.param(timer(20, 8 * HOUR_S) + timer(20, 8 * HOUR_S, first_s=40), id="a door that opens and shuts"),
        pytest.param([one for hour in (0, 3, 10, 12) for one in timer(9, 30, hour * HOUR_S)], id="bursts of motion"),
        *(pytest.param(at_random(seed), id=f"events at random {seed}") for seed in range(5)),
    ],
)
def test_a_device_that_sends_on_events_has_no_interval_and_no_loss(frames):
    found = estimate(frames)
    assert np.isnan(found["interval_s"])
    assert found["sample_loss"] == 0


@pytest.mark.parametrize("sessions", [[7] * 9, range(1, 10)], ids=["in one session", "joining each time"])
@pytest.mark.parametrize("stamped", [True, False])
def test_a_counter_that_never_moves_still_gives_the_interval_but_no_loss(sessions, stamped):
    estimator = DeviceEstimator(1)
    for n, session in enumerate(sessions, start=1):
        uplink = Uplink(0, session=session, stamp_s=90.0 * n if stamped else None)
        assert not isinstance(estimator.take(0, uplink, 90.0 * n), Refusal)
        assert estimator.take(0, uplink, 90.0 * n + 1) is Refusal.DUPLICATE
    assert estimator.readings()["interval_s"][0] == 90
    assert np.isnan(estimator.readings()["sample_loss"][0])


@pytest.mark.parametrize(
    ("samples", "spreading_factor", "snr_db", "spare_db"),
    [(20, 12, 1.0, 21), (19, 12, 1.0, np.nan), (20, 12, -6.0, np.nan), (20, 7, 12.0, np.nan), (20, 10, 5.0, 20)],
)
def test_a_device_that_stays_slow_with_margin_to_spare_is_pointed_out(samples, spreading_factor, snr_db, spare_db):
    found = estimate(timer(samples), spreading_factor=spreading_factor, snr_db=snr_db)
    assert found["spare_snr_db"] == pytest.approx(spare_db, nan_ok=True)


def test_a_weak_link_with_a_few_strong_uplinks_is_not_pointed_out():
    estimator, rng = DeviceEstimator(1), np.random.default_rng(0)
    for n in range(1, 100):
        snr_db = 0.0 if n % 15 == 0 else rng.uniform(-20, -14)
        estimator.take(0, Uplink(n, snr_db=snr_db, spreading_factor=12), 600.0 * n)
    assert np.isnan(estimator.readings()["spare_snr_db"][0])

import numpy as np
import pytest

from aoi_controller.groups.booked.gain_estimator import GainEstimator


def test_without_drift_the_estimate_is_a_full_kalman_filters():
    gain, rng = GainEstimator(np.array([-80.0]), 4)[0], np.random.default_rng(0)
    mean_db, covariance = gain.mean_db.copy(), np.diag(gain.variance) + gain.common_variance
    for subchannel in rng.integers(0, 4, 12):
        reading_db = rng.normal(-70 + subchannel, 1)
        gain.read(subchannel, reading_db)
        weight = covariance[subchannel] / (covariance[subchannel, subchannel] + gain.fading_variance)
        mean_db += weight * (reading_db - mean_db[subchannel])
        covariance -= np.outer(weight, covariance[subchannel])
    assert gain.mean_db == pytest.approx(mean_db)
    assert gain.predictive_variance - gain.fading_variance == pytest.approx(covariance.diagonal())


@pytest.mark.parametrize("memory_s", [100, 1500])
def test_it_learns_how_long_a_reading_lasts(memory_s):
    gains, rng, kept = GainEstimator(np.array([-80.0]), 8), np.random.default_rng(0), np.exp(-20 / memory_s)
    own_db = rng.normal(0, 5.5, 8)
    for subchannel in rng.integers(0, 8, 1500):
        own_db = kept * own_db + rng.normal(0, 5.5 * np.sqrt(1 - kept**2), 8)
        gain = gains[0]
        gain.drift(20)
        gain.read(subchannel, own_db[subchannel] - 80 + rng.normal(0, 1.5))
        gains[0] = gain
    assert memory_s / 2 < gains[0].memory_s < memory_s * 2

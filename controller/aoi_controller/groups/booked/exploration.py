"""What it is worth to send on a subchannel in order to measure it: the knowledge gradient."""

import numpy as np

from aoi_controller.arrays import Floats
from aoi_controller.groups.booked.gain_estimator import GainEstimate
from aoi_controller.groups.booked.prices import Levels
from aoi_controller.groups.booked.receiver_model import ReceiverModel

# A normal distribution, with more points on the side of good news.
_SIGMAS = np.array([[-1.0], [0.5], [1.3], [2.1], [3.0]])
_WEIGHTS = np.array([0.5, 0.316, 0.139, 0.04, 0.005])


def saving_j(
    gain: GainEstimate, levels: Levels, receiver: ReceiverModel, cost_j: Floats, failure_j: float, clear: Floats
) -> Floats:
    """What a reading of each subchannel can be expected to save in one later round.

    `cost_j` is what an attempt costs on each subchannel as things stand, and `clear` its chance of no interference.
    """
    update_db = gain.variance / np.sqrt(gain.variance + gain.fading_variance)  # how far it may move the estimate
    margin_db = (gain.mean_db + _SIGMAS * update_db)[..., None] + levels.margin_db
    chance = receiver.chance(margin_db, gain.predictive_variance - update_db**2) * clear
    informed_j = (levels.packet_j - failure_j * chance).min(axis=2)
    ranked_j = np.sort(cost_j)
    best_other_j = np.where(cost_j > ranked_j[0], ranked_j[0], ranked_j[:2][-1])
    expected_j: Floats = _WEIGHTS @ np.maximum(best_other_j - informed_j, 0) - np.maximum(best_other_j - cost_j, 0)
    return np.maximum(expected_j, 0)

"""Tells when too large a share of a sensor's reports or grants fail, by Page's cumulative sum (CUSUM).

Each failure adds 1 to a sensor's score, and each trial takes off the share that is tolerated. So the score stays near 0
while failures are rarer than that, and climbs once they are more common.
"""

import numpy as np

from aoi_controller.arrays import Bools, Floats, Ints

TOLERATED_SHARE = 1 / 3  # a healthy link near the edge of its range loses up to half of that
# When all fail, the score gets here in 23 trials. When a fifth do, it takes over 10⁹ on average.
_RAISED_AT = 15.0
_CLEARED_AT = _RAISED_AT / 2


def add_trials(score: Floats, raised: Floats, rows: int | Ints | Bools, excess: float | Floats) -> None:
    """`excess` is 1 for a failure or else 0, less the tolerated share. `raised` is 1 for each sensor in alarm."""
    score[rows] = new = np.clip(score[rows] + excess, 0, _RAISED_AT)
    raised[rows] = new >= np.where(raised[rows], _CLEARED_AT, _RAISED_AT)

"""The paper's Algorithm 3: assign the subchannels greedily to a given set of samplers."""

import numpy as np

from aoi_controller.arrays import Bools, Ints
from aoi_controller.solvers.problem import Problem


def assign_subchannels(problem: Problem, sampling: Bools) -> Ints:
    """Returns each subchannel's owner, for each row of `sampling` at once.

    In rounds, the strongest remaining link wins, and its sensor waits until the others have had a turn.
    """
    sensors, subchannels = problem.log_floor.shape
    sets = np.arange(len(sampling))
    owner = np.full((len(sampling), subchannels), -1)
    waiting = sampling.copy()
    for _ in range(subchannels):
        open_links = waiting[:, :, None] & (owner < 0)[:, None, :]
        strongest = np.where(open_links, problem.log_floor, np.inf).reshape(len(sets), -1).argmin(axis=1)
        sensor, subchannel = np.unravel_index(strongest, (sensors, subchannels))
        owner[sets, subchannel] = sensor
        waiting[sets, sensor] = False
        # The paper refills the pool with all sensors, but its text means the samplers.
        waiting |= sampling & ~waiting.any(axis=1, keepdims=True)
    return owner

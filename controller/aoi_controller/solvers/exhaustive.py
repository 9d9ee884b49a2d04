"""The paper's yardstick: try every way to hand out the subchannels."""

from functools import cache

import numpy as np

from aoi_controller.arrays import Floats, Ints
from aoi_controller.solvers.auto.bundles import subset_bits
from aoi_controller.solvers.problem import Decision, Problem


def work(sensors: int, subchannels: int) -> int:
    hand_outs: int = max(sensors, 2) ** subchannels
    return hand_outs * sensors + sensors * subchannels * (1 << subchannels)


def solve(problem: Problem, worth_w: Floats) -> Decision:
    sensors, subchannels = problem.log_floor.shape
    offers = subset_bits(subchannels) > 0
    everyone = np.arange(sensors)
    cost_w = problem[everyone.repeat(len(offers))].cost_w(np.tile(offers, (sensors, 1)))
    # A sensor may decline its share, which covers idle subchannels too.
    profit_w = np.maximum(worth_w[:, None] - cost_w.reshape(sensors, -1), 0)
    shares = _hand_outs(sensors, subchannels)
    best = shares[profit_w[everyone, shares].sum(axis=1).argmax()]
    samplers = np.flatnonzero(profit_w[everyone, best])
    return Decision.of(problem, samplers, offers[best[samplers]])


@cache
def _hand_outs(sensors: int, subchannels: int) -> Ints:
    """(hand-outs, sensors): each sensor's subchannels as a bit mask."""
    shares = np.zeros((1, sensors), dtype=np.intp)
    for subchannel in range(subchannels):
        shares = (shares[:, None] + (np.eye(sensors, dtype=np.intp) << subchannel)).reshape(-1, sensors)
    return shares

"""What the gateway's receiver really does: its delivery curve, and the interference on each subchannel.

All sensors' packets teach both. The curve is a weighted mix of candidates, each shifted and stretched from the
configured one. A margin here is the received power over the configured sensitivity.
"""

from functools import cache
from typing import Annotated, NamedTuple

import numpy as np

from aoi_controller.arrays import Floats
from aoi_controller.columns import Column
from aoi_controller.radio.delivery import USUAL_WIDTH_DB, delivered

# The grids trade precision against the time that each packet takes.
_STEP_DB = 0.5
_MARGINS_DB = np.arange(-40, 40, _STEP_DB)
_SHIFTS_DB = np.arange(-24.0, 25.0)
_STRETCHES = np.array([0.1, 0.3, 0.6, 1.0, 1.6])
_SPREADS_DB = np.arange(1, 21) * _STEP_DB  # standard deviations of a packet's margin, before it is sent
# The priors and memories were set by hand on synthetic cells. Longer memories are steadier, and slower to follow.
_SHIFT_SCALE_DB = 5.0  # how wrong a configured sensitivity may well be
_CURVE_MEMORY_PACKETS = 4000
_REFRESH_PACKETS = 16
# Interference comes and goes, so each subchannel remembers few packets, and fades back to being clear.
_CLEAR_MEMORY_PACKETS = 60
_CLEAR_MEMORY_SLOTS = 2000
_PRIOR_PACKETS = 10.0
_PRIOR_BLOCKED = 0.01


class Loss(NamedTuple):
    """What a loss says about its cause, and about the margin that the packet had."""

    blocked: float  # the chance that interference was to blame
    shift_db: float  # of the margin's mean
    narrowing: float  # the margin's variance, over what it was


class ReceiverModel:
    """A Bayesian estimate of the delivery curve, and of each subchannel's chance of interference."""

    _evidence: Annotated[Floats, Column("curve_evidence", "1", whole_cell=True)]  # each candidate's log likelihood
    _packets: Annotated[Floats, Column("subchannel_packets", "count", whole_cell=True)]
    _blocked: Annotated[Floats, Column("subchannel_blocked", "count", whole_cell=True)]  # of those, by interference

    def __init__(self, subchannels: int) -> None:
        self._evidence = np.zeros(len(_candidates()[0]))
        self._packets, self._blocked = np.zeros((2, subchannels))
        self._since_refresh = 0
        self.refresh()

    @property
    def clear(self) -> Floats:
        """Each subchannel's chance of being free from interference."""
        return 1 - (self._blocked + _PRIOR_BLOCKED * _PRIOR_PACKETS) / (self._packets + _PRIOR_PACKETS)

    def chance(self, margin_db: Floats, variance: Floats) -> Floats:
        """Of being strong enough, for margins with these means, (..., subchannels, levels), and variances."""
        spread = np.minimum(np.sqrt(variance) / _STEP_DB - 0.5, len(_SPREADS_DB) - 1).astype(np.intp)
        place = np.minimum(np.maximum((margin_db - _MARGINS_DB[0]) / _STEP_DB + 0.5, 0), len(_MARGINS_DB) - 1)
        chance: Floats = self._smoothed[spread[:, None], place.astype(np.intp)]
        return chance

    def heard(self, subchannel: int, margin_db: float) -> None:
        place = min(max(round((margin_db - _MARGINS_DB[0]) / _STEP_DB), 0), len(_MARGINS_DB) - 1)
        self._learn(subchannel, 0.0, _candidates()[1][:, place])

    def lost(self, subchannel: int, margin_db: float, variance: float) -> Loss:
        """Share the blame for a loss between a weak signal and interference."""
        loss, clear = self.explain(subchannel, margin_db, variance), self.clear.item(subchannel)
        likelihood = 1 - clear * (_candidates()[1] @ _gaussian(margin_db, variance)[1])
        self._learn(subchannel, loss.blocked, likelihood)
        return loss

    def explain(self, subchannel: int, margin_db: float, variance: float) -> Loss:
        """What it would mean to lose a packet whose margin has this mean and variance."""
        offset_db, before = _gaussian(margin_db, variance)
        clear = self.clear.item(subchannel)
        after = before * (1 - clear * self._curve)
        chance = float(after.sum())
        after *= offset_db
        shift_db = float(after.sum()) / chance
        return Loss((1 - clear) / chance, shift_db, (float(after @ offset_db) / chance - shift_db**2) / variance)

    def forget(self, slots: int) -> None:
        kept = 0.5 ** (slots / _CLEAR_MEMORY_SLOTS)
        self._packets *= kept
        self._blocked *= kept

    def refresh(self) -> None:
        prior, curves = _candidates()
        self._evidence -= self._evidence.max()
        self._evidence *= 1 - self._since_refresh / _CURVE_MEMORY_PACKETS
        self._since_refresh = 0
        weight = np.exp(np.maximum(prior + self._evidence, -200))
        self._curve: Floats = weight @ curves / weight.sum()
        self._smoothed: Floats = _gaussian_kernels() @ self._curve  # (spreads, margins)

    def _learn(self, subchannel: int, blocked: float, likelihood: Floats) -> None:
        kept = 1 - 1 / _CLEAR_MEMORY_PACKETS
        self._packets[subchannel] = kept * self._packets.item(subchannel) + 1
        self._blocked[subchannel] = kept * self._blocked.item(subchannel) + blocked
        self._evidence += np.log(likelihood + 1e-3)  # no one packet, with its one reading, rules a curve out
        self._since_refresh += 1
        if self._since_refresh >= _REFRESH_PACKETS:
            self.refresh()


@cache
def _candidates() -> tuple[Floats, Floats]:
    """The log of each one's prior weight, and its curve."""
    shift_db, stretch = (grid.reshape(-1, 1) for grid in np.meshgrid(_SHIFTS_DB, _STRETCHES))
    prior = -2 * np.log1p((shift_db / _SHIFT_SCALE_DB) ** 2) - np.abs(np.log(stretch))
    return prior.ravel(), delivered(_MARGINS_DB - shift_db, USUAL_WIDTH_DB * stretch)


@cache
def _gaussian_kernels() -> Floats:
    """(spreads, mean margins, margins)."""
    return np.array([[_gaussian(mean_db, spread_db**2)[1] for mean_db in _MARGINS_DB] for spread_db in _SPREADS_DB])


def _gaussian(mean_db: float, variance: float) -> tuple[Floats, Floats]:
    """Each margin's distance from the mean, and its probability."""
    offset_db = _MARGINS_DB - min(max(mean_db, _MARGINS_DB[0]), _MARGINS_DB[-1])
    weight = np.exp(np.maximum(offset_db * offset_db * (-0.5 / variance), -200))
    return offset_db, weight / weight.sum()

"""What the gateway's receiver really does: its delivery curve, and the interference on each subchannel.

All sensors' packets teach both. The curve is a weighted mix of candidates, each shifted and stretched from the
configured one. A margin here is the received power over the configured sensitivity.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from aoi_controller.arrays import Columns, Floats
from aoi_controller.radio.delivery import USUAL_WIDTH_DB, delivered

_STEP_DB = 0.5
_MARGINS_DB = np.arange(-40, 60, _STEP_DB)
_SHIFTS_DB, _STRETCHES = np.arange(-16.0, 17.0), np.array([0.1, 0.3, 0.6, 1.0, 1.6])
_SPREADS_DB = np.arange(0.5, 12.1, 0.5)  # standard deviations of a packet's margin, before it is sent
_SHIFT_DOUBT_DB = 4.0
_CURVE_MEMORY_PACKETS = 4000
_REFRESH_PACKETS = 16
# Interference comes and goes, so each subchannel remembers few packets, and fades back to being clear.
_CLEAR_MEMORY_PACKETS, _CLEAR_MEMORY_SLOTS = 60, 2000
_PRIOR_PACKETS, _PRIOR_BLOCKED = 6.0, 0.015


class Loss(NamedTuple):
    """What a loss says about the margin that the packet had."""

    shift_db: float  # of its mean
    narrowing: float  # its variance, over what it was


class Receiver:
    def __init__(self, subchannels: int) -> None:
        self._evidence = np.zeros(len(_candidates()[0]))  # each candidate's log likelihood
        self._packets, self._blocked = np.zeros((2, subchannels))
        self._since_refresh = 0
        self.refresh()

    def columns(self) -> Columns:
        return {
            "curve_evidence": self._evidence,
            "subchannel_packets": self._packets,
            "subchannel_blocked": self._blocked,
        }

    @property
    def clear(self) -> Floats:
        """Each subchannel's chance of being free from interference."""
        return 1 - (self._blocked + _PRIOR_BLOCKED * _PRIOR_PACKETS) / (self._packets + _PRIOR_PACKETS)

    def chance(self, margin_db: Floats, variance: Floats) -> Floats:
        """Of being strong enough, (subchannels, levels), for margins with these means and, by row, variances."""
        spread = np.minimum(np.sqrt(variance) / _STEP_DB - 0.5, len(_SPREADS_DB) - 1).astype(np.intp)
        place = np.minimum(np.maximum((margin_db - _MARGINS_DB[0]) / _STEP_DB + 0.5, 0), len(_MARGINS_DB) - 1)
        chance: Floats = self._blurred[spread[:, None], place.astype(np.intp)]
        return chance

    def heard(self, subchannel: int, margin_db: float) -> None:
        place = min(max(round((margin_db - _MARGINS_DB[0]) / _STEP_DB), 0), len(_MARGINS_DB) - 1)
        self._learn(subchannel, 0.0, _candidates()[1][:, place])

    def explain(self, subchannel: int, margin_db: float, variance: float, crowding: float, learn: bool) -> Loss:
        """Share the blame for a loss between a weak signal and interference. `crowding`: the chance of a collision."""
        margin_db = min(max(margin_db, _MARGINS_DB[0]), _MARGINS_DB[-1])
        offset_db = _MARGINS_DB - margin_db
        before = np.exp(offset_db * offset_db * (-0.5 / variance))
        before /= before.sum()
        clear = self.clear.item(subchannel)
        unharmed = clear * (1 - crowding)
        after = before * (1 - unharmed * self._curve)
        lost = float(after.sum())
        shift_db = float(after @ offset_db) / lost
        narrowing = (float(after @ (offset_db * offset_db)) / lost - shift_db**2) / variance
        if learn:
            self._learn(subchannel, min((1 - clear) / lost, 1), 1 - unharmed * (_candidates()[1] @ before))
        return Loss(shift_db, narrowing)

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
        self._blurred: Floats = np.array(
            [np.convolve(np.pad(self._curve, len(k) // 2, "edge"), k, "valid") for k in _blurs()]
        )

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
    prior = -0.5 * (shift_db / _SHIFT_DOUBT_DB) ** 2 - np.abs(np.log(stretch))
    return prior.ravel(), delivered(_MARGINS_DB - shift_db, USUAL_WIDTH_DB * stretch)


@cache
def _blurs() -> list[Floats]:
    bells = [np.exp(-0.5 * (np.arange(-8 * spread, 8 * spread + 1) * _STEP_DB / spread) ** 2) for spread in _SPREADS_DB]
    return [bell / bell.sum() for bell in bells]

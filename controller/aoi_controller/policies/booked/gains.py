"""A Kalman estimate of each booked sensor's gain on each subchannel, from the packets that it sends anyway.

    gain[n] = common + own[n],    reading = gain[n] + fading

The common part is path loss and shadowing, so one packet says something about every subchannel. To keep the state
linear in the subchannels, their errors are taken to be related only through it:

    error[n] = coupling[n] * (the common part's error) + (an error of its own, with variance[n])
"""

import math
from dataclasses import dataclass

import numpy as np

from aoi_controller.arrays import Columns, Floats
from aoi_controller.policies.booked.receiver import Loss

# Round figures for a link indoors; variances in dB squared.
_COMMON_VARIANCE, _OWN_VARIANCE, _FADING_VARIANCE = 15.0**2, 5.0**2, 2.5**2
_COMMON_DRIFT, _OWN_MEMORY_S = 0.01, 3000.0  # a second's worth; and how long a subchannel's own part lasts
_LONGEST_STEP_S = 100.0  # what changes faster than packets come cannot be followed, and counts as fading
_FADING_MEMORY_PACKETS, _LEAST_FADING_VARIANCE = 50, 0.5
_JUMP_SIGMAS = 3.5  # a reading further out means that the whole link has moved


@dataclass(slots=True)
class Gain:
    """One sensor's estimate. The arrays are by subchannel."""

    mean_db: Floats
    variance: Floats
    coupling: Floats
    common_db: float
    common_variance: float
    fading_variance: float
    readings: float

    @property
    def doubt(self) -> Floats:
        """The variance of each gain's whole error."""
        return self.variance + self.coupling * self.coupling * self.common_variance

    def copy(self) -> "Gain":
        arrays = self.mean_db.copy(), self.variance.copy(), self.coupling.copy()
        return Gain(*arrays, self.common_db, self.common_variance, self.fading_variance, self.readings)

    def expect(self, subchannel: int) -> tuple[float, float]:
        """The mean and variance of the next reading there."""
        shared = self.coupling.item(subchannel) ** 2 * self.common_variance
        return self.mean_db.item(subchannel), self.variance.item(subchannel) + shared + self.fading_variance

    def drift(self, seconds: float) -> None:
        kept = math.exp(-min(seconds, _LONGEST_STEP_S) / _OWN_MEMORY_S)
        self.mean_db += (1 - kept) * (self.common_db - self.mean_db)
        self.coupling += (1 - kept) * (1 - self.coupling)
        self.variance += (1 - kept**2) * (_OWN_VARIANCE - self.variance)
        self._shake(_COMMON_DRIFT * min(seconds, _LONGEST_STEP_S))

    def read(self, subchannel: int, gain_db: float) -> None:
        mean_db, variance = self.expect(subchannel)
        error_db = gain_db - mean_db
        self._learn_fading(min(error_db**2, _JUMP_SIGMAS**2 * variance), variance)
        if (unexplained := error_db**2 / _JUMP_SIGMAS**2 - variance) > 0:
            self._shake(4 * unexplained)
        self._correct(subchannel, error_db, self.fading_variance)

    def lose(self, subchannel: int, loss: Loss) -> None:
        """A loss is a low reading, and a vague one."""
        variance = self.expect(subchannel)[1]
        self._learn_fading(loss.shift_db**2 + loss.narrowing * variance, variance)
        vague = variance / max(1 - loss.narrowing, 0.02)  # the variance of a reading that would narrow it as much
        self._correct(subchannel, loss.shift_db * vague / variance, vague - variance + self.fading_variance)

    def _correct(self, subchannel: int, error_db: float, noise: float) -> None:
        own, coupling = self.variance.item(subchannel), self.coupling.item(subchannel)
        shared = coupling * self.common_variance
        total = own + coupling * shared + noise
        self.mean_db += self.coupling * (shared * error_db / total)
        self.mean_db[subchannel] += own * error_db / total
        self.common_db += shared * error_db / total
        self.common_variance -= shared * shared / total
        self.variance[subchannel] *= noise / (own + noise)
        self.coupling[subchannel] *= noise / (own + noise)

    def _shake(self, variance: float) -> None:
        """The common part has moved by an unknown step with this variance."""
        loose, share = 1 - self.coupling, variance / (self.common_variance + variance)
        self.variance += loose * loose * (self.common_variance * share)
        self.coupling += loose * share
        self.common_variance += variance

    def _learn_fading(self, square_error: float, variance: float) -> None:
        self.readings += 1
        share = self.fading_variance / variance
        rate = share**2 / min(self.readings / 2 + 2, _FADING_MEMORY_PACKETS / 2)
        self.fading_variance = max(self.fading_variance + rate * (square_error - variance), _LEAST_FADING_VARIANCE)


class Gains:
    """All the sensors' estimates, in arrays that can be saved."""

    def __init__(self, first_guess_db: Floats, subchannels: int) -> None:
        self._by_subchannel = np.empty((len(first_guess_db), 3, subchannels))
        self._by_subchannel[:] = np.array([0, _OWN_VARIANCE, 1])[:, None]
        self._by_subchannel[:, 0] = first_guess_db[:, None]
        self._by_sensor = np.tile([0, _COMMON_VARIANCE, _FADING_VARIANCE, 0], (len(first_guess_db), 1))
        self._by_sensor[:, 0] = first_guess_db

    def columns(self) -> Columns:
        by_subchannel = zip(("db", "variance", "coupling"), self._by_subchannel.transpose(1, 2, 0), strict=True)
        names = ("common_db", "common_variance", "fading_variance", "readings")
        return {
            f"gain_{name}": column for name, column in (*by_subchannel, *zip(names, self._by_sensor.T, strict=True))
        }

    def __getitem__(self, row: int) -> Gain:
        """A copy."""
        mean_db, variance, coupling = self._by_subchannel[row].copy()
        return Gain(mean_db, variance, coupling, *self._by_sensor[row].tolist())

    def __setitem__(self, row: int, gain: Gain) -> None:
        self._by_subchannel[row] = gain.mean_db, gain.variance, gain.coupling
        self._by_sensor[row] = gain.common_db, gain.common_variance, gain.fading_variance, gain.readings

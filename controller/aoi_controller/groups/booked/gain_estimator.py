"""A Kalman estimate of each booked sensor's gain on each subchannel, from the packets that it sends anyway.

    gain[n] = common + own[n],    reading = gain[n] + fading

The common part is path loss and shadowing, so one packet says something about every subchannel. To keep the state
linear in the subchannels, their errors are taken to be related only through it:

    error[n] = coupling[n] * (the common part's error) + (an error of its own, with variance[n])
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from aoi_controller.arrays import Floats
from aoi_controller.columns import Column
from aoi_controller.groups.booked.receiver_model import Loss

# These describe a link indoors, with variances in dB squared. They were chosen for the least charge on the indoor
# model and on ns-3's gains together. Larger variances and shorter memories follow a change sooner, and spend more
# packets on exploring.
_COMMON_VARIANCE = 15.0**2
_OWN_VARIANCE = 36.0
_FADING_VARIANCE = 2.5**2
_COMMON_DRIFT = 0.005  # in a second. With more, a fade on the subchannel in use is blamed on all of them
# How long a subchannel's own part lasts is learnt, for the whole cell: where it starts, and its bounds. Sensors stay
# on the peaks of the fading, where gains move least, so without the upper bound old readings would be trusted too long.
_FIRST_MEMORY_S = 3600.0
_MIN_MEMORY_S = 5.0
_MAX_MEMORY_S = 3600.0
_FIRST_EVIDENCE = 2.0  # about its logarithm, as a precision
_MAX_EVIDENCE = 30.0
_MAX_STEP_S = 200.0  # what changes faster than packets come cannot be followed, and counts as fading
_FADING_MEMORY_PACKETS = 50
_MIN_FADING_VARIANCE = 0.5
_JUMP_SIGMAS = 3.5  # a reading further out means that the whole link has moved


@dataclass(slots=True)
class GainEstimate:
    """One sensor's estimate. The arrays are by subchannel."""

    mean_db: Floats
    variance: Floats
    coupling: Floats
    common_db: float
    common_variance: float
    fading_variance: float
    readings: float
    memory_s: float
    # What this copy's readings say about the log of the memory: the slope and curvature of their log likelihood.
    memory_slope: float = 0.0
    memory_evidence: float = 0.0

    @property
    def predictive_variance(self) -> Floats:
        """The variance of the next reading on each subchannel."""
        return self.variance + self.coupling * self.coupling * self.common_variance + self.fading_variance

    def expect(self, subchannel: int) -> tuple[float, float]:
        """The mean and variance of the next reading there."""
        shared = self.coupling.item(subchannel) ** 2 * self.common_variance
        return self.mean_db.item(subchannel), self.variance.item(subchannel) + shared + self.fading_variance

    def drift(self, seconds: float, rounds: int = 1) -> None:
        seconds = rounds * min(seconds, _MAX_STEP_S)
        kept = math.exp(-seconds / self.memory_s)
        self.mean_db += (1 - kept) * (self.common_db - self.mean_db)
        self.coupling += (1 - kept) * (1 - self.coupling)
        self.variance += (1 - kept**2) * (_OWN_VARIANCE - self.variance)
        self._add_common_variance(_COMMON_DRIFT * seconds)

    def read(self, subchannel: int, gain_db: float) -> None:
        mean_db, variance = self.expect(subchannel)
        error_db = gain_db - mean_db
        credible_db = math.copysign(min(abs(error_db), _JUMP_SIGMAS * math.sqrt(variance)), error_db)
        self._calibrate(subchannel, credible_db, credible_db**2, variance)
        if (unexplained := error_db**2 / _JUMP_SIGMAS**2 - variance) > 0:
            self._add_common_variance(4 * unexplained)
        self._correct(subchannel, error_db, self.fading_variance)

    def lose(self, subchannel: int, loss: Loss) -> None:
        """A loss counts as a low reading with a large variance."""
        variance = self.expect(subchannel)[1]
        self._calibrate(subchannel, loss.shift_db, loss.shift_db**2 + loss.narrowing * variance, variance)
        # The variance of a reading that would narrow the estimate as much.
        equivalent_variance = variance / max(1 - loss.narrowing, 0.02)
        self._correct(
            subchannel,
            loss.shift_db * equivalent_variance / variance,
            equivalent_variance - variance + self.fading_variance,
        )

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

    def _add_common_variance(self, variance: float) -> None:
        """The common part has moved by an unknown step with this variance."""
        uncoupled, share = 1 - self.coupling, variance / (self.common_variance + variance)
        self.variance += uncoupled * uncoupled * (self.common_variance * share)
        self.coupling += uncoupled * share
        self.common_variance += variance

    def _calibrate(self, subchannel: int, error_db: float, square_error: float, variance: float) -> None:
        """Move the fading and the memory towards values under which this error would have been likelier."""
        own = self.variance.item(subchannel)
        faded = -math.log(max(1 - own / _OWN_VARIANCE, 1e-3))  # twice the time since it was known, over the memory
        pull_db = (self.mean_db.item(subchannel) - self.common_db) * faded / 2  # what a longer memory would add
        spread = -(_OWN_VARIANCE - min(own, _OWN_VARIANCE)) * faded / variance  # and to the log of the variance
        self.memory_slope += error_db * pull_db / variance + spread * (square_error / variance - 1) / 2
        self.memory_evidence += pull_db**2 / variance + spread**2 / 2

        self.readings += 1
        share = self.fading_variance / variance
        rate = share**2 / min(self.readings / 2 + 2, _FADING_MEMORY_PACKETS / 2)
        self.fading_variance = max(self.fading_variance + rate * (square_error - variance), _MIN_FADING_VARIANCE)


class GainEstimator:
    """All the sensors' estimates, in arrays that can be saved. The fields of `GainEstimate` are views of two tables."""

    _mean_db: Annotated[Floats, Column("gain_db", "dB")]  # this and the next two are (subchannels, sensors)
    _variance: Annotated[Floats, Column("gain_variance", "dB²")]
    _coupling: Annotated[Floats, Column("gain_coupling", "1")]
    _common_db: Annotated[Floats, Column("gain_common_db", "dB")]
    _common_variance: Annotated[Floats, Column("gain_common_variance", "dB²")]
    _fading_variance: Annotated[Floats, Column("gain_fading_variance", "dB²")]
    _readings: Annotated[Floats, Column("gain_readings", "count")]
    _memory: Annotated[Floats, Column("gain_memory", "s", whole_cell=True)]  # and then the evidence for it

    def __init__(self, first_guess_db: Floats, subchannels: int) -> None:
        self._by_subchannel = np.empty((len(first_guess_db), 3, subchannels))
        self._by_subchannel[:] = np.array([0, _OWN_VARIANCE, 1])[:, None]
        self._by_subchannel[:, 0] = first_guess_db[:, None]
        self._by_sensor = np.tile([0, _COMMON_VARIANCE, _FADING_VARIANCE, 0], (len(first_guess_db), 1))
        self._by_sensor[:, 0] = first_guess_db
        self._mean_db, self._variance, self._coupling = self._by_subchannel.transpose(1, 2, 0)
        self._common_db, self._common_variance, self._fading_variance, self._readings = self._by_sensor.T
        self._memory = np.array([_FIRST_MEMORY_S, _FIRST_EVIDENCE])

    def __getitem__(self, row: int) -> GainEstimate:
        """A copy."""
        mean_db, variance, coupling = self._by_subchannel[row].copy()
        common_db, common_variance, fading_variance, readings = self._by_sensor[row].tolist()
        return GainEstimate(
            mean_db, variance, coupling, common_db, common_variance, fading_variance, readings, self._memory.item(0)
        )

    def __setitem__(self, row: int, gain: GainEstimate) -> None:
        self._by_subchannel[row] = gain.mean_db, gain.variance, gain.coupling
        self._by_sensor[row] = gain.common_db, gain.common_variance, gain.fading_variance, gain.readings
        memory_s, evidence = self._memory.tolist()
        evidence = min(evidence + gain.memory_evidence, _MAX_EVIDENCE)
        memory_s *= math.exp(min(max(gain.memory_slope / evidence, -0.5), 0.5))
        self._memory[:] = min(max(memory_s, _MIN_MEMORY_S), _MAX_MEMORY_S), evidence

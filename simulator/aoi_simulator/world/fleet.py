"""Simulated sensors, with no I/O. They know the true channel, and keep their own books.

Nothing here borrows the controller's maths, so agreement between the two means something.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aoi_controller.arrays import Bools
from aoi_controller.events import Batch, Grant, Update
from aoi_controller.plan import Plan
from aoi_controller.radio import Radio
from aoi_simulator.world.channels import Channel
from aoi_simulator.world.faults import Faults

_MAX_CATCH_UP_SLOTS = 100  # channel steps to take over a gap in the beacons


@dataclass(frozen=True)
class SensorResult:
    limit_slots: float
    age_slots: int
    mean_age_slots: float
    mean_power_w: float
    energy_j: float
    samples: int
    losses: int
    refused: int  # commands outside the radio's range


@dataclass(frozen=True)
class Result:
    slots: int
    mean_power_w: float
    sensors: dict[str, SensorResult]

    @property
    def worst_age(self) -> float:
        """The highest mean age, as a multiple of its limit."""
        return max((one.mean_age_slots / one.limit_slots for one in self.sensors.values()), default=0.0)


class Fleet:
    def __init__(
        self,
        plan: Plan,
        channel: Channel,
        faults: Faults | None = None,
        seed: int = 0,
        only: Sequence[str] | None = None,
    ) -> None:
        """`only` names the sensors to play; real devices may play the rest."""
        self.plan = plan
        self.faults = faults or Faults()
        self._channel = channel
        self._rng = np.random.default_rng([seed, 1])
        index = {sensor_id: number for number, sensor_id in enumerate(plan.ids)}
        for sensor_id in [*(only or ()), *(outage[0] for outage in self.faults.dead)]:
            if sensor_id not in index:
                raise ValueError(f"the config has no sensor {sensor_id!r}")
        self.played = np.array(sorted({index[name] for name in (plan.ids if only is None else only)}), dtype=np.intp)
        self._outages = [(index[sensor_id], first, end) for sensor_id, first, end in self.faults.dead]

        sensors = len(plan.sensors)
        self.slot: int | None = None
        self.slots = 0  # begun
        self._gain_db = np.zeros((sensors, plan.subchannels))
        self._luck = np.zeros((6, sensors))
        self._alive = np.zeros(sensors, dtype=bool)
        self._late_reports: list[Batch] = []
        self._late_updates: list[tuple[int, int, Update]] = []  # (due, sampled), counted in `slots`
        self._sampled_at = np.ones(sensors)  # of the newest delivered sample
        self._age = np.zeros(sensors)
        self._age_sum, self._power_sum_w, self._energy_j = np.zeros((3, sensors))
        self._samples, self._losses, self._refused = np.zeros((3, sensors), dtype=int)

    def begin(self, slot: int, elapsed: int = 1) -> list[Batch | Update]:
        """Start a slot, `elapsed` after the last. Returns the reports, and late messages now due."""
        faults, sensors = self.faults, len(self._age)
        for _ in range(min(elapsed, _MAX_CATCH_UP_SLOTS)):
            self._gain_db = next(self._channel)
        if self.slots:
            self._age_sum += (elapsed - 1) * (self.slots - self._sampled_at + elapsed / 2)
        self.slot, self.slots = slot, self.slots + elapsed
        messages: list[Batch | Update] = [*self._late_reports]
        for due, sampled, update in self._late_updates:
            if due <= self.slots:
                self._sampled_at[update.sensor] = max(self._sampled_at[update.sensor], sampled)
                messages.append(update)
        self._late_updates = [entry for entry in self._late_updates if entry[0] > self.slots]
        self._age = self.slots - self._sampled_at
        self._age_sum += self._age

        # Drawn for everyone at once, so that a run does not depend on the order of commands.
        self._luck = self._rng.random(self._luck.shape)
        self._alive[self.played] = True
        for sensor, first, end in self._outages:
            self._alive[sensor] &= not first < self.slots <= end
        estimate_db = self._gain_db
        if faults.estimation_error_db:
            estimate_db = estimate_db + self._rng.normal(0, faults.estimation_error_db, estimate_db.shape)
        reporting = self._alive & (self._luck[0] >= faults.report_loss)
        if faults.report_every > 1:
            reporting &= (self.slots + np.arange(sensors)) % faults.report_every == 0
        late = self._luck[1] < faults.report_late

        def batch(who: Bools) -> Batch:
            return Batch(slot, who.nonzero()[0], estimate_db[who])

        self._late_reports = [batch(reporting & late)] if (reporting & late).any() else []
        messages.append(batch(reporting & ~late))
        if (repeating := reporting & ~late & (self._luck[2] < faults.report_duplicate)).any():
            messages.append(batch(repeating))
        return messages

    def obey(self, slot: int, grant: Grant) -> Update | None:
        """Carry out a command. Returns what the sink says about it now, if anything."""
        sensor, faults = grant.sensor, self.faults
        if slot != self.slot or not self._alive[sensor]:
            return None
        radio = self.plan.sensors[sensor].radio
        if not _can_send(radio, grant):
            self._refused[sensor] += 1
            return Update(slot, sensor, lost=True)
        power_w = [10 ** (dbm / 10) / 1000 for dbm in grant.power_dbm]
        self._samples[sensor] += 1
        self._power_sum_w[sensor] += sum(power_w)
        self._energy_j[sensor] += sum(power_w) * radio.airtime_s + radio.sample_energy_j
        noise_dbm = radio.noise_dbm_per_hz + 10 * math.log10(radio.bandwidth_hz) + radio.snr_gap_db
        snr_db = np.array(grant.power_dbm) + self._gain_db[sensor, grant.subchannels] - noise_dbm
        bits = radio.bandwidth_hz * radio.airtime_s * np.nansum(np.log1p(10 ** (snr_db / 10))) / math.log(2)
        lost, silent, late = self._luck[3:, sensor] < (faults.update_loss, faults.update_silent, faults.update_late)
        if lost or silent or bits < 8 * radio.packet_bytes * (1 - 1e-9):
            self._losses[sensor] += 1
            return None if silent else Update(slot, sensor, lost=True)
        if late:
            self._late_updates.append((self.slots + faults.update_delay_slots, self.slots, Update(slot, sensor)))
            return None
        self._sampled_at[sensor] = self.slots
        return Update(slot, sensor)

    def gateway_slot(self, count: int) -> int | None:
        """The number that a gateway radio gives its `count`th slot; None if it skips it."""
        faults = self.faults
        if faults.gateway_gap and count and self._rng.random() < faults.gateway_gap:
            return None
        return count % faults.gateway_restart_every if faults.gateway_restart_every else count

    def result(self) -> Result:
        slots = max(self.slots, 1)
        sensors = {
            self.plan.sensors[k].id: SensorResult(
                limit_slots=self.plan.sensors[k].limit_slots,
                age_slots=int(self._age[k]),
                mean_age_slots=float(self._age_sum[k] / slots),
                mean_power_w=float(self._power_sum_w[k] / slots),
                energy_j=float(self._energy_j[k]),
                samples=int(self._samples[k]),
                losses=int(self._losses[k]),
                refused=int(self._refused[k]),
            )
            for k in self.played
        }
        return Result(self.slots, float(self._power_sum_w.sum() / slots), sensors)


def _can_send(radio: Radio, grant: Grant) -> bool:
    levels, step = grant.power_dbm, radio.power_step_db
    return (
        0 < len(levels) == len(grant.subchannels) <= (radio.max_subchannels or radio.subchannels)
        and all(0 <= subchannel < radio.subchannels for subchannel in grant.subchannels)
        and max(levels) < 2000
        and (radio.min_power_dbm is None or min(levels) >= radio.min_power_dbm - 1e-9)
        and (step is None or all(abs(level / step - round(level / step)) < 1e-3 for level in levels))
        and (
            radio.max_power_dbm is None
            or sum(10 ** (level / 10) for level in levels) <= 10 ** (radio.max_power_dbm / 10) * (1 + 1e-9)
        )
    )

"""The sensors that report their channel and obey commands: `every_slot` and `to_report`."""

import numpy as np

from aoi_controller.arrays import Bools, Ints
from aoi_controller.events import Batch, Grant, Update
from aoi_controller.plan import Plan
from aoi_simulator.world import hardware
from aoi_simulator.world.accounts import Account
from aoi_simulator.world.air import Air, Fate
from aoi_simulator.world.backhaul import Backhaul
from aoi_simulator.world.faults import Faults


class ReportingFleet:
    """Plays the sensors that report, all at once as arrays."""

    def __init__(
        self,
        plan: Plan,
        played: set[int],
        faults: Faults,
        rng: np.random.Generator,
        air: Air,
        backhaul: Backhaul,
        accounts: list[Account],
    ) -> None:
        self._faults, self._rng, self._air, self._backhaul, self._accounts = faults, rng, air, backhaul, accounts
        members = [number for number, sensor in enumerate(plan.sensors) if sensor.kind.reports]
        self._sensors: Ints = np.array(members, dtype=np.intp)
        self._row = {sensor: row for row, sensor in enumerate(members)}
        self._played = np.array([sensor in played for sensor in members], dtype=bool)
        self._outages = [
            (row, *span) for row, sensor in enumerate(members) for span in faults.outages(plan.sensors[sensor].id)
        ]
        self._nothing = self._sensors[:0], np.zeros((0, plan.subchannels))
        self._draws = np.zeros((6, len(members)))
        self._awake = np.zeros(len(members), dtype=bool)
        self._wake_tick = np.zeros(len(members))
        self._reports = np.zeros(len(members))
        self._late: list[Batch] = []
        self.any_played = bool(self._played.any())
        self.any_awake = False

    def reports(self, sensor: int) -> int:
        """The slots that it has spent awake to report."""
        return int(self._reports[self._row[sensor]]) if sensor in self._row else 0

    def begin(self, slot: int, tick: int, elapsed: int) -> list[Batch]:
        """The reports that go out in this slot."""
        if not self.any_played:
            return [Batch(slot, *self._nothing)]
        faults = self._faults
        # Drawn for everyone at once, so that a run does not depend on the order of commands.
        self._draws = self._rng.random(self._draws.shape)
        alive = self._played.copy()
        for row, first, end in self._outages:
            alive[row] &= not first < tick <= end
            if tick - elapsed <= end < tick:
                self._wake_tick[row] = min(self._wake_tick[row], end + 1)
        self._awake = trying = alive & (self._wake_tick <= tick)
        self.any_awake = bool(self._awake.any())
        estimate_db = self._air.channel.gain_db(self._air.slot, self._sensors)
        if faults.estimation_error_db:
            estimate_db = estimate_db + self._rng.normal(0, faults.estimation_error_db, estimate_db.shape)
        if faults.report_every > 1:
            trying = trying & ((tick + self._sensors) % faults.report_every == 0)
        # A sensor also pays for listening in slots whose beacon never came.
        self._reports += trying * np.minimum(tick + 1 - self._wake_tick, elapsed)
        reporting = trying & (self._draws[0] >= faults.report_loss)
        if faults.gateway_is_down(tick - 1):
            reporting[:] = False
        late = self._draws[1] < faults.report_late

        def batch(who: Bools) -> Batch:
            return Batch(slot, self._sensors[who], estimate_db[who])

        batches = [*self._late, batch(reporting & ~late)]
        self._late = [batch(reporting & late)] if (reporting & late).any() else []
        if (repeating := reporting & ~late & (self._draws[2] < faults.report_duplicate)).any():
            batches.append(batch(repeating))
        return batches

    def obey(self, slot: int, tick: int, grant: Grant) -> Update | None:
        sensor, faults, air = grant.sensor, self._faults, self._air
        if (row := self._row.get(sensor)) is None or not self._awake[row]:
            return None
        account = self._accounts[sensor]
        radio = account.sensor.radio
        if not hardware.can_send(radio, grant.subchannels, grant.power_dbm):
            account.refused += 1
            return Update(slot, sensor, lost=True)
        account.send(grant.power_dbm)
        air.occupy(grant.subchannels)
        fate = air.fate(radio, grant.subchannels, air.rssi_dbm(sensor, grant.subchannels, grant.power_dbm))
        lost, silent, late = self._draws[3:, row] < (faults.update_loss, faults.update_silent, faults.update_late)
        if lost or silent or not fate.heard:
            account.losses += 1
            return None if silent else Update(slot, sensor, lost=True)
        if fate is Fate.ACKNOWLEDGED and grant.wake_slot is not None and account.sensor.kind.sleeps:
            self._wake_tick[row] = tick + grant.wake_slot - slot
        return self._backhaul.carry(Update(slot, sensor), tick, tick, late)

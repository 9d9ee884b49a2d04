"""One slot's work, from reports to grants to ages. The cell decides when each step happens."""

from dataclasses import dataclass

import numpy as np

from aoi_controller.arrays import Columns, Floats
from aoi_controller.events import Grant
from aoi_controller.ledger import Ledger
from aoi_controller.links import Links
from aoi_controller.plan import Plan
from aoi_controller.policies import make_policy
from aoi_controller.radio.model import Radios
from aoi_controller.solvers.problem import Decision, Problem

_DBM_STEPS = 1e4  # powers go out in ten-thousandths of a dB


@dataclass(frozen=True)
class Memory:
    """All that the cell knows about its sensors, as a copy."""

    ids: list[str]
    columns: Columns


class Scheduler:
    def __init__(self, plan: Plan) -> None:
        self._ids = plan.ids
        self._radios = Radios.of([sensor.radio for sensor in plan.sensors])
        self._policy = make_policy(plan)
        self._subchannels = plan.subchannels
        self._least_rate = plan.least_rate
        self._airtime_s = np.array([sensor.radio.airtime_s for sensor in plan.sensors])
        # Whole-dB reports are full of ties, which rounding noise would settle differently at each scale
        # of the gains. A fixed and negligible handicap on each link settles them instead.
        handicap = np.random.default_rng(0).random(len(plan.sensors) * plan.subchannels).cumsum()
        self._handicap_db = (handicap * (1e-6 / handicap[-1])).reshape(-1, plan.subchannels)
        self._unlearnt: tuple[Problem, Decision, Floats] | None = None

        self.tick = 0
        self.ledger = Ledger(plan.limit_slots, self._policy.queue_cap * plan.limit_slots**2)
        self.links = Links(plan)
        self.power_sum_w = np.zeros(len(plan.sensors))
        self.energy_j = np.zeros(len(plan.sensors))
        self.subchannel_use = 0.0  # the share in use, recently

    def decide(self, gain_db: Floats, reported: Floats) -> list[Grant]:
        gain_db = gain_db - self._handicap_db
        if self.links.has_margins:
            gain_db -= self.links.margin_db[:, None]
        problem = Problem.of(gain_db, self._radios)
        decision = self._policy.decide(problem, self.ledger, ~self.links.resting(self.tick))
        self.links.granted(self.tick, decision.samplers, self.ledger.limit_slots)
        self._unlearnt = problem, decision, reported
        return self._grants(decision)

    def learn(self) -> None:
        """The bookkeeping for the last decision, which no command has to wait for."""
        if self._unlearnt is None:
            return
        (problem, decision, reported), self._unlearnt = self._unlearnt, None
        self._policy.learn(problem, decision)
        self.links.observe(reported, problem.solo_cost_w < np.inf)
        samplers, power_w = decision.samplers, decision.power_w.sum(axis=1)
        self.power_sum_w[samplers] += power_w
        self.energy_j[samplers] += (power_w + self._radios.overhead_w[samplers]) * self._airtime_s[samplers]
        in_use = np.count_nonzero(decision.power_w) / self._subchannels
        self.subchannel_use += (float(in_use) - self.subchannel_use) / 50

    def update(self, sensor: int, slots_ago: int, lost: bool) -> None:
        self.links.answered(self.tick, self.tick - slots_ago, sensor, lost)
        if not lost:
            self.ledger.deliver(sensor, slots_ago)

    def advance(self, slots: int) -> None:
        self.learn()
        self.tick += slots
        self.links.review(self.tick, slots)
        if self.links.health.any():
            self.ledger.excuse(self.links.health > 0)
        self._policy.advance(slots, self.ledger.advance(slots), self.ledger)

    def overloaded(self) -> bool:
        """The live sensors' limits cannot fit the subchannels: by arithmetic, or by the evidence."""
        online = self.links.health == 0
        if self._least_rate[online].sum() > self._subchannels + 1e-9:
            return True
        struggling = np.count_nonzero(self.ledger.over_limit() & online)
        return bool(struggling > np.count_nonzero(online) / 2 and self.subchannel_use > 0.9)

    def columns(self) -> Columns:
        own = {"power_sum_w": self.power_sum_w, "energy_j": self.energy_j}
        return own | self.ledger.columns() | self.links.columns() | self._policy.columns()

    def memory(self) -> Memory:
        self.learn()
        columns = {name: column.copy() for name, column in self.columns().items()}
        return Memory(self._ids, columns | {"limit_slots": self.ledger.limit_slots})

    def restore(self, memory: Memory, downtime_slots: int) -> None:
        """Take over what is known of the sensors that are still here; new ones start cold."""
        place = {sensor_id: index for index, sensor_id in enumerate(memory.ids)}
        saved = np.array([place.get(sensor_id, -1) for sensor_id in self._ids])
        known = saved >= 0
        # A debt belongs to the limit that it was run up against.
        same_limit = known.copy()
        if "limit_slots" in memory.columns:
            same_limit[known] = memory.columns["limit_slots"][saved[known]] == self.ledger.limit_slots[known]
        for name, column in self.columns().items():
            kept = (
                same_limit
                if name in ("virtual_queue", "settled_queue", "recent_slots", *self._policy.tied_to_limit)
                else known
            )
            if name in memory.columns and memory.columns[name].shape[:-1] == column.shape[:-1]:
                column[..., kept] = memory.columns[name][..., saved[kept]]
        self.ledger.resume_after(known * downtime_slots)
        self.links.restored()

    def _grants(self, decision: Decision) -> list[Grant]:
        grants = [Grant(sensor, [], []) for sensor in decision.samplers.tolist()]
        rows, subchannels = decision.power_w.nonzero()
        exact_dbm = 10 * np.log10(decision.power_w[rows, subchannels]) + 30
        # Up, so that the packet still fits, unless that would cross the radio's maximum.
        power_dbm = np.ceil(exact_dbm * _DBM_STEPS - 1e-6) / _DBM_STEPS + 0.0
        total_w = np.bincount(rows, 10 ** (power_dbm / 10 - 3), minlength=len(grants))
        power_dbm = np.where((total_w > self._radios.max_w[decision.samplers])[rows], exact_dbm, power_dbm)
        for row, subchannel, dbm in zip(rows.tolist(), subchannels.tolist(), power_dbm.tolist(), strict=True):
            grants[row].subchannels.append(subchannel)
            grants[row].power_dbm.append(dbm)
        return grants

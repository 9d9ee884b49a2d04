"""The world that a cell is simulated in: a channel, a seed and faults. It can be played any number of times."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aoi_adapters.errors import InputError
from aoi_controller.plan import Plan, PolicyName, Sensor, Timing
from aoi_controller.radio import Radio
from aoi_controller.solvers import SolverName
from aoi_simulator import REFERENCE_DISTANCES_M
from aoi_simulator.traces.trace import Trace
from aoi_simulator.world import channels
from aoi_simulator.world.faults import Faults
from aoi_simulator.world.fleet import Fleet

# The paper's radio. It gives no noise density, so we take thermal noise.
REFERENCE_RADIO: dict[str, Any] = {"bandwidth_hz": 180e3, "noise_dbm_per_hz": -174.0, "packet_bytes": 600}


@dataclass(frozen=True)
class Scenario:
    seed: int = 0
    trace: Trace | None = None
    correlation: float = 0.0
    distances_m: tuple[float, float] = REFERENCE_DISTANCES_M
    faults: Faults = field(default_factory=Faults)

    @property
    def independent(self) -> bool:
        """Whether one slot's channel says nothing about the next."""
        return self.trace is None and not self.correlation

    def channel(self, plan: Plan) -> channels.Channel:
        if self.trace:
            return channels.replay(self.trace.for_plan(plan))
        return channels.rayleigh(
            np.linspace(*self.distances_m, len(plan.sensors)), plan.subchannels, self.seed, self.correlation
        )

    def fleet(self, plan: Plan, only: Sequence[str] | None = None) -> Fleet:
        try:
            return Fleet(plan, self.channel(plan), self.faults, self.seed, only)
        except ValueError as error:
            raise InputError(str(error)) from None


def reference_plan(
    sensors: int = 10,
    subchannels: int = 10,
    airtime_s: float = 1.0,
    limit_slots: float = 4.0,
    policy: PolicyName = "adaptive",
    solver: SolverName = "auto",
    v: float | None = None,
) -> Plan:
    """The paper's cell, and variations on it."""
    radio = Radio(subchannels=subchannels, airtime_s=airtime_s, **REFERENCE_RADIO)
    members = tuple(Sensor(f"s{number + 1}", limit_slots, radio) for number in range(sensors))
    return Plan(members, Timing(), policy, solver, v)

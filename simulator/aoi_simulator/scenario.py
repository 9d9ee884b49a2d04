"""The world that a cell is simulated in: a channel, a seed and faults. It can be played any number of times."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aoi_adapters.errors import InputError
from aoi_controller.plan import Plan, Sensor, Timing
from aoi_controller.radio import Radio
from aoi_controller.solvers import SolverName
from aoi_simulator.channel_model import ChannelModel
from aoi_simulator.traces.trace import Trace
from aoi_simulator.world import channels, placement
from aoi_simulator.world.faults import Faults
from aoi_simulator.world.fleet import Fleet

# The paper's radio. It gives no noise density, so we take thermal noise.
REFERENCE_RADIO: dict[str, Any] = {"bandwidth_hz": 180e3, "noise_dbm_per_hz": -174.0, "packet_bytes": 600}


@dataclass(frozen=True)
class Scenario:
    """The settings from which a channel and a fleet are built."""

    seed: int = 0
    trace: Trace | None = None
    correlation: float = 0.0
    distances_m: tuple[float, float] | None = None  # None: within the radio's reach
    faults: Faults = field(default_factory=Faults)
    model: ChannelModel | None = None  # None: indoor for radios with a sensitivity, and the paper's for others

    def independent(self, plan: Plan) -> bool:
        """Whether one slot's channel says nothing about the next."""
        return self.trace is None and not self.correlation and not self._indoor(plan)

    def channel(self, plan: Plan) -> channels.Channel:
        if self.trace:
            return channels.Replay(self.trace.for_plan(plan))
        sensors, span_m = len(plan.sensors), self.distances_m
        if self._indoor(plan):
            distance_m = np.geomspace(*span_m, sensors) if span_m else placement.indoor_distances_m(plan)
            return channels.Indoor(distance_m, plan.subchannels, self.seed)
        distance_m = np.linspace(*span_m, sensors) if span_m else placement.rayleigh_distances_m(plan)
        return channels.Rayleigh(distance_m, plan.subchannels, self.seed, self.correlation)

    def fleet(self, plan: Plan, only: Sequence[str] | None = None) -> Fleet:
        try:
            return Fleet(plan, self.channel(plan), self.faults, self.seed, only)
        except ValueError as error:
            raise InputError(str(error)) from None

    def _indoor(self, plan: Plan) -> bool:
        if self.model or self.correlation:
            return self.model is ChannelModel.INDOOR
        return any(sensor.radio.sensitivity_dbm is not None for sensor in plan.sensors)


def reference_plan(
    sensors: int = 10,
    subchannels: int = 10,
    airtime_s: float = 1.0,
    limit_slots: float = 4.0,
    policy: str = "adaptive",
    solver: SolverName = "auto",
    v: float | None = None,
) -> Plan:
    """The paper's cell, and variations on it."""
    radio = Radio(subchannels=subchannels, airtime_s=airtime_s, **REFERENCE_RADIO)
    members = tuple(Sensor(f"s{number + 1}", limit_slots, radio) for number in range(sensors))
    return Plan(members, Timing(), policy, solver, v)

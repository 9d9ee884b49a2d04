"""The cell that a run plays, as the daemon's config and as the scenario's command line."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from aoi_adapters.config import parse_config
from aoi_controller.plan import Plan

_SCENARIO = Path(__file__).parents[1] / "build/scenario"
_CELL = "ns3"


@dataclass(frozen=True)
class CellSetup:
    """Sleeping nRF52840 sensors on 1 s slots. Nothing is tuned to ns-3, whose receiver is not the profile's."""

    sensors: int = 10
    packet_bytes: int = 100
    limit_s: int = 15
    subchannels: int = 16
    secured: bool = False  # `packet_bytes` then includes what link security adds
    options: tuple[str, ...] = ()  # the scenario's

    def with_options(self, *options: str) -> Self:
        return replace(self, options=(*self.options, *options))

    @property
    def period_slots(self) -> int:
        """The longest that keeps the limit."""
        return 2 * self.limit_s - 1

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "cell": _CELL,
            "slot": {"clock": "gateway", "duration_s": 1},
            "radio": {
                "profile": "nrf52840",
                "packet_bytes": self.packet_bytes,
                "subchannels": self.subchannels,
                "wakes": "to_send",
            },
            "sensors": [{"id": f"s{number + 1}", "max_mean_age_s": self.limit_s} for number in range(self.sensors)],
        }

    @cached_property
    def plan(self) -> Plan:
        return parse_config(json.dumps(self.settings), Path("the ns-3 cell")).plan

    @property
    def command(self) -> list[str]:
        levels_dbm = ",".join(f"{dbm:g}" for dbm in self.plan.sensors[0].radio.levels_dbm)
        cell = [f"--cell={_CELL}", f"--sensors={self.sensors}", f"--packet-bytes={self.packet_bytes}"]
        return [str(_SCENARIO), *cell, f"--subchannels={self.subchannels}", f"--levels-dbm={levels_dbm}", *self.options]

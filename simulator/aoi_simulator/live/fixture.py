"""The `aoi_cell` fixture. pytest loads this into every project, so it imports nothing heavy until it is used."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from aoi_simulator.live.rig import Rig

_NEIGHBOURS = 3
_SUBCHANNELS = 4


@pytest.fixture
def aoi_cell() -> Iterator[Callable[..., "Rig"]]:
    """A function that starts a broker, a controller and simulated neighbours, all stopped after the test.

    `real` names the sensors that the test will play. `faults` and `trace` are for the neighbours, as `--fault` and
    `--trace` are. Other keywords are sections of the config, such as `radio={"subchannels": 16}`, laid over the
    defaults. With `mqtt={"url": ...}` the cell is on that broker, which a board on the network can reach.
    """
    from aoi_simulator.live.rig import Rig
    from aoi_simulator.scenario import REFERENCE_RADIO, Scenario
    from aoi_simulator.traces import load_trace
    from aoi_simulator.world.faults import Faults

    def start(
        real: Sequence[str] = (),
        neighbours: int | None = None,
        max_mean_age_slots: float = 4,
        seed: int = 0,
        *,
        faults: Mapping[str, object] | None = None,
        trace: str | os.PathLike[str] | None = None,
        **sections: Any,
    ) -> Rig:
        real = [real] if isinstance(real, str) else real
        measured = load_trace(Path(trace)) if trace else None
        if neighbours is None:
            neighbours = min(len(measured.sensors_but(real)), _NEIGHBOURS) if measured else _NEIGHBOURS
        ids = [*real, *(f"sim{number + 1}" for number in range(neighbours))]
        settings: dict[str, Any] = {
            "cell": "test",
            "slot": {"clock": "lockstep", "duration_s": 1.0},
            "radio": REFERENCE_RADIO | {"subchannels": measured.gain_db.shape[2] if measured else _SUBCHANNELS},
            "sensors": [{"id": sensor_id, "max_mean_age_slots": max_mean_age_slots} for sensor_id in ids],
        }
        for name, section in sections.items():
            settings[name] = settings.get(name, {}) | section if isinstance(section, dict) else section
        ids = [sensor["id"] for sensor in settings["sensors"]]
        scenario = Scenario(seed, measured and measured.beside(real, ids), faults=Faults.of(faults or {}))
        return stack.enter_context(Rig(settings, scenario, real))

    with contextlib.ExitStack() as stack:
        yield start

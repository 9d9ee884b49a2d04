"""The `aoi_cell` fixture. pytest loads this into every project, so it imports nothing heavy until it is used."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from aoi_simulator.live.rig import Rig


@pytest.fixture
def aoi_cell() -> Iterator[Callable[..., "Rig"]]:
    """A function that starts a broker, a controller and simulated neighbours, all stopped after the test.

    `real` names the sensors that the test will play. Other keywords are sections of the config, such
    as `radio={"subchannels": 16}`, laid over the defaults.
    """
    from aoi_simulator.live.rig import Rig
    from aoi_simulator.scenario import REFERENCE_RADIO, Scenario

    def start(
        real: Sequence[str] = (), neighbours: int = 3, max_mean_age_slots: float = 4, seed: int = 0, **sections: Any
    ) -> Rig:
        real = [real] if isinstance(real, str) else real
        ids = [*real, *(f"sim{number + 1}" for number in range(neighbours))]
        settings: dict[str, Any] = {
            "cell": "test",
            "slot": {"clock": "lockstep", "duration_s": 1.0},
            "radio": REFERENCE_RADIO | {"subchannels": 4},
            "sensors": [{"id": sensor_id, "max_mean_age_slots": max_mean_age_slots} for sensor_id in ids],
        }
        for name, section in sections.items():
            settings[name] = settings.get(name, {}) | section if isinstance(section, dict) else section
        simulated = [sensor["id"] for sensor in settings["sensors"] if sensor["id"] not in real]
        return stack.enter_context(Rig(settings, Scenario(seed), simulated))

    with contextlib.ExitStack() as stack:
        yield start

"""The built images on emulated kits, and the cell of docs/guides/nrf52840.md that they serve."""

import json
import re
from pathlib import Path

import yaml
from typer.testing import CliRunner

from aoi_adapters.cli.aoictl import app

from .emulator.air import Air
from .emulator.chip import ERRATA, Chip
from .emulator.timeline import Timeline

FIRMWARE = Path(__file__).parents[2]
SENSOR_HEX = FIRMWARE / "build/nrf52840/sensor.hex"
SINK_HEX = FIRMWARE / "build/nrf52840/sink.hex"
GUIDE = (FIRMWARE.parent / "docs/guides/nrf52840.md").read_text()
GUIDES_CELL = yaml.safe_load(re.search(r"```yaml\n(.*?)```", GUIDE, re.DOTALL)[1])


class Kits:
    """A sink and some sensors in range of each other. `sections` replace those of the guide's config."""

    def __init__(self, folder, sink_hex=SINK_HEX, errata=ERRATA, **sections):
        self.config = folder / "plant-a.yaml"
        self.config.write_text(json.dumps(GUIDES_CELL | sections))
        self.timeline = Timeline()
        self.air = Air(self.timeline)
        self.sink = Chip(self.air, sink_hex, wraps_after_s=10, errata=errata)

    def set_radio(self, **keys):
        settings = json.loads(self.config.read_text())
        self.config.write_text(json.dumps(settings | {"radio": settings["radio"] | keys}))

    def provision(self, sensor_id, *options, image=SENSOR_HEX):
        """Returns the file to flash."""
        output = self.config.with_name(f"{sensor_id}.hex")
        command = ["provision", str(self.config), sensor_id, "--image", str(image), "--output", str(output)]
        result = CliRunner().invoke(app, [*command, *options], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return output

    def add_sensor(self, sensor_id, **conditions):
        return Chip(self.air, self.provision(sensor_id), **conditions)

    def from_sink(self):
        """What the sink has written to its serial line since the last call."""
        written = bytes(self.sink.uart.to_host)
        self.sink.uart.to_host.clear()
        return written

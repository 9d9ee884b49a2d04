"""Release 0.2's images and its `provision`, with today's. Release 0.1 had no images."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
from structlog.testing import capture_logs
from typer.testing import CliRunner

from aoi_adapters.cli.aoictl import app
from firmware.tests.releases import RELEASE_0_2, unpack

from .emulator.chip import Chip
from .emulator.peripherals import MisuseError
from .kits import SENSOR_HEX, SINK_HEX, Kits
from .relay_host import RelayHost


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    folder = unpack(RELEASE_0_2, tmp_path_factory.mktemp("released"), "firmware", "adapters", "controller")
    subprocess.run(["make", "-s", "-C", folder / "firmware/nrf52840"], check=True)

    def provision(kits, image):
        packages = os.pathsep.join(str(folder / name) for name in ("adapters", "controller"))
        command = [sys.executable, "-m", "aoi_adapters", "provision", kits.config, "s1", "--image", image]
        subprocess.run(command, cwd=kits.config.parent, env=os.environ | {"PYTHONPATH": packages}, check=True)
        return kits.config.with_name("s1.hex")

    images = folder / "firmware/build/nrf52840"
    return SimpleNamespace(sensor_hex=images / "sensor.hex", sink_hex=images / "sink.hex", provision=provision)


@pytest.mark.parametrize(
    ("released", "warned_of"),
    [
        ({"sensor", "provision"}, {"a sensor"}),
        ({"sensor"}, {"a sensor"}),
        ({"provision"}, {"a sensor"}),
        ({"sink"}, {"the sink"}),
    ],
    ids=["a released board", "a released image, provisioned today", "a released identity", "a released sink"],
)
def test_a_released_part_works_and_the_bridge_says_that_it_passes_the_limit(tmp_path, old, released, warned_of):
    kits = Kits(tmp_path, old.sink_hex if "sink" in released else SINK_HEX, errata=())
    kits.set_radio(max_power_dbm=0)
    image = old.sensor_hex if "sensor" in released else SENSOR_HEX
    board = old.provision(kits, image) if "provision" in released else kits.provision("s1", image=image)
    Chip(kits.air, board, errata=())
    host = RelayHost(kits)
    host.book("s1", every_slots=2)
    with capture_logs() as logs:
        host.run_for(12)
    assert [(update["booking"], update["value"]) for update in host.updates[-3:]] == [(1, 21.25)] * 3
    assert {log["event"][:8] for log in logs if log["log_level"] == "warning"} == warned_of


@pytest.mark.parametrize("erratum", [20, 246])
def test_the_emulator_finds_that_a_released_image_lacks_a_workaround(tmp_path, old, erratum):
    with pytest.raises(MisuseError, match=f"erratum {erratum}"):
        RelayHost(Kits(tmp_path, old.sink_hex, errata=[erratum])).run_for(1)


@pytest.mark.parametrize("is_released", [False, True])
def test_provision_refuses_the_sinks_image_and_writes_nothing(tmp_path, monkeypatch, old, is_released):
    monkeypatch.chdir(tmp_path)
    config, image = Kits(tmp_path).config, old.sink_hex if is_released else SINK_HEX
    refused = CliRunner().invoke(app, ["provision", str(config), "s1", "--image", str(image)])
    assert refused.exit_code == 2
    assert "is the sink's firmware" in " ".join(refused.output.split())
    assert list(tmp_path.iterdir()) == [config]

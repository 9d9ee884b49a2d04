"""The examples in docs/guides/bridge.md and docs/guides/security.md."""

import re
import subprocess
from pathlib import Path

from aoi_adapters.bridge.sweep import unfit_for_sink
from aoi_adapters.bridge.window import window_warning
from aoi_adapters.config import parse_config

FIRMWARE = Path(__file__).parents[1]
NO_BOARD = "const aoi_port port;\nconst aoi_crypto crypto;\nint main(void) {}\n"


def example(page, language):
    return re.search(rf"```{language}\n(.*?)```", (FIRMWARE.parent / "docs/guides" / page).read_text(), re.DOTALL)[1]


def test_the_security_pages_code_links_with_the_files_that_it_names(tmp_path):
    code = example("security.md", "c")
    (tmp_path / "main.c").write_text(code + NO_BOARD)
    open_cell = ["aoi_sensor.c", "aoi_sink.c", "aoi_serial.c", "aoi_frames.c"]
    sources = [tmp_path / "main.c", *open_cell, "aoi_ccm.c", "aoi_secured_frames.c", *re.findall(r"aoi_\w+\.c\b", code)]
    command = ["cc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-I.", *sources, "-o", tmp_path / "program"]
    subprocess.run(command, cwd=FIRMWARE / "src", check=True)


def test_the_bridge_pages_config_suits_a_sink():
    config = parse_config(example("bridge.md", "yaml"), Path("plant-a.yaml"))
    assert unfit_for_sink(config) is None
    assert window_warning(config.plan) is None
    assert config.warnings == []

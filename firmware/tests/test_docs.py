import re
import subprocess
from pathlib import Path

import pytest

from aoi_adapters.bridge.sweep import unfit_for_sink
from aoi_adapters.bridge.window import window_warning
from aoi_adapters.config import parse_config

FIRMWARE = Path(__file__).parents[1]
PAGE = (FIRMWARE.parent / "docs/firmware.md").read_text()
NO_BOARD = '#include "aoi_port.h"\nconst aoi_port port;\nsize_t take_sample(uint8_t *value) { return !value; }'


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


@pytest.mark.parametrize("half", [0, 1], ids=["sensor", "sink"])
def test_the_porting_pages_program_links_with_the_files_that_it_names(tmp_path, half):
    (tmp_path / "main.c").write_text(blocks("c")[half])
    (tmp_path / "board.c").write_text(NO_BOARD)
    named = re.findall(r"`(\w+\.c)`", re.findall(r"^Compile .*", PAGE, re.MULTILINE)[half])
    sources = [tmp_path / "main.c", tmp_path / "board.c", *named]
    command = ["cc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-I.", *sources, "-o", tmp_path / "program"]
    assert subprocess.run(command, cwd=FIRMWARE / "src").returncode == 0


def test_the_porting_pages_config_suits_a_sink():
    config = parse_config(blocks("yaml")[0], Path("plant-a.yaml"))
    assert unfit_for_sink(config) is None
    assert window_warning(config.plan) is None
    assert config.warnings == []

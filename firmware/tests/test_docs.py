"""The programs in docs/guides/firmware.md compile."""

import re
import subprocess
from pathlib import Path

import pytest

FIRMWARE = Path(__file__).parents[1]
PAGE = (FIRMWARE.parent / "docs/guides/firmware.md").read_text()
NO_BOARD = '#include "aoi_port.h"\nconst aoi_port port;\nsize_t take_sample(uint8_t *value) { return !value; }'
CC = ["cc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-I."]


def c_blocks(page):
    return re.findall(r"```c\n(.*?)```", page, re.DOTALL)


def link_program(page, half, folder):
    """The page's program for the sensor (0) or the sink (1), with just the files that the page names."""
    (folder / "main.c").write_text([block for block in c_blocks(page) if "int main" in block][half])
    (folder / "board.c").write_text(NO_BOARD)
    named = re.findall(r"`(\w+\.c)`", re.findall(r"^Compile .*", page, re.MULTILINE)[half])
    sources = [folder / "main.c", folder / "board.c", *named]
    subprocess.run([*CC, *sources, "-o", folder / "program"], cwd=FIRMWARE / "src", check=True)


@pytest.mark.parametrize("half", [0, 1], ids=["sensor", "sink"])
def test_the_porting_pages_program_links_with_the_files_that_it_names(tmp_path, half):
    link_program(PAGE, half, tmp_path)
    assert (tmp_path / "program").exists()


def test_the_loop_with_a_deadline_compiles(tmp_path):
    (loop,) = [block for block in c_blocks(PAGE) if "aoi_sensor_wait_until" in block]
    declared = "void feed_watchdog(void), show_fault(void); size_t take_sample(uint8_t *);"
    given = "aoi_sensor sensor, aoi_port port, uint8_t *value, size_t size"
    (tmp_path / "loop.c").write_text(f'#include "aoi_sensor.h"\n{declared}\nvoid run({given}) {{\n{loop}}}\n')
    command = [*CC, "-c", tmp_path / "loop.c", "-o", tmp_path / "loop.o"]
    assert subprocess.run(command, cwd=FIRMWARE / "src").returncode == 0

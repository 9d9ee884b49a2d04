"""The released library, from the repository's history, with today's: on the air, and under old programs."""

import io
import os
import re
import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest

from firmware.tests.test_docs import link_program

RELEASE = "2776abb"
FIRMWARE = Path(__file__).parents[1]
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror"]
# These count the packets that a sensor sends before it rejoins, which is the one rule that differs.
OF_THE_RELEASED_RULE = {
    "after_three_silent_rounds_it_joins_ever_more_rarely",
    "it_comes_back_when_the_sweep_has_moved",
    "it_comes_back_when_the_slots_have_another_length",
}


@pytest.fixture
def released(tmp_path):
    """A folder with the release's firmware/ and docs/."""
    command = ["git", "archive", RELEASE, "firmware", "docs/firmware.md"]
    archive = subprocess.run(command, cwd=FIRMWARE.parent, capture_output=True)
    if archive.returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs a clone with the history back to {RELEASE}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        for member in filter(tarfile.TarInfo.isfile, tar):
            (path := tmp_path / member.name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(tar.extractfile(member).read())
    return tmp_path


def replace_with_todays(released, *names):
    for name in names:
        shutil.copy(FIRMWARE / name, released / "firmware" / name)


def failures(released):
    """The C tests that fail, of those in the folder."""
    folder = released / "firmware"
    sources = [*folder.glob("src/*.c"), *folder.glob("tests/*.c")]
    options = ["-Wno-unused-parameter", "-DNOISE_ROUNDS=20000", "-Isrc"]
    subprocess.run(["cc", *STRICT, *options, *sources, "-o", "tests.out"], cwd=folder, check=True)
    printed = subprocess.run([folder / "tests.out"], capture_output=True, text=True, timeout=120).stdout
    assert re.search(r"^\d\d+ passed", printed, re.MULTILINE)
    return set(re.findall(r"^FAILED (\w+)", printed, re.MULTILINE))


def todays_library():
    return [f"src/{path.name}" for path in FIRMWARE.glob("src/*.[ch]")]


def test_a_released_sensor_works_with_todays_sink(released):
    replace_with_todays(released, *(name for name in todays_library() if not name.startswith("src/aoi_sensor")))
    assert failures(released) == set()


def test_todays_sensor_works_with_a_released_sink(released):
    replace_with_todays(released, "src/aoi_sensor.c", "src/aoi_sensor.h", "src/aoi_link.h")
    replace_with_todays(released, "src/aoi_frames.c", "src/aoi_frames.h")
    replace_with_todays(released, "tests/bench.c", "tests/bench.h", "tests/test_sensor.c", "tests/test_rejoining.c")
    assert failures(released) == set()


def test_the_releases_own_port_and_tests_work_with_todays_library(released):
    replace_with_todays(released, *todays_library())
    assert failures(released) == OF_THE_RELEASED_RULE


@pytest.mark.parametrize("half", [0, 1], ids=["sensor", "sink"])
def test_the_released_guides_program_links_with_the_files_that_it_named(released, half):
    link_program((released / "docs/firmware.md").read_text(), half, released)
    assert (released / "program").exists()

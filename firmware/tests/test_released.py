"""The released libraries, from the repository's history, with today's: on the air, and under old programs."""

import ctypes
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from aoi_adapters.bridge.relay import Relay
from firmware.tests.releases import RELEASE_0_1, RELEASE_0_2, unpack
from firmware.tests.test_bench import Bench
from firmware.tests.test_docs import link_program
from tests.adapters.bridge.sinks import SECTIONS, booking, config_of

GUIDES = {RELEASE_0_1: "docs/firmware.md", RELEASE_0_2: "docs/guides/firmware.md"}
FIRMWARE = Path(__file__).parents[1]
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror"]
# These count the packets that a sensor sends before it rejoins, which is the one rule that differs in 0.1.
OF_THE_RELEASED_RULE = {
    "after_three_silent_rounds_it_joins_ever_more_rarely",
    "it_comes_back_when_the_sweep_has_moved",
    "it_comes_back_when_the_slots_have_another_length",
}


@pytest.fixture(params=[RELEASE_0_1, RELEASE_0_2])
def release(request):
    return request.param


@pytest.fixture
def released(release, tmp_path):
    """A folder with the release's firmware/ and its porting guide."""
    return unpack(release, tmp_path, "firmware", GUIDES[release])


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


@pytest.mark.parametrize("old_half", ["sensor", "sink"])
def test_a_released_board_works_with_todays_bridge_in_a_cell_with_limits(released, old_half):
    replace_with_todays(released, *(name for name in todays_library() if not name.startswith(f"src/aoi_{old_half}")))
    sources = ["tests/bench.c", *(f"src/aoi_{name}.c" for name in ("sensor", "sink", "serial", "frames"))]
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-Isrc", *sources, "-o", "bench.so"], cwd=released / "firmware", check=True
    )
    plan = config_of(radio=SECTIONS["radio"] | {"subchannels": 15, "max_power_dbm": 0}).plan
    bench = Bench(ctypes.CDLL(str(released / "firmware/bench.so")), Relay("test", plan))
    bench.relay.from_broker("aoi/test/booking/s1", booking(12, slot=10, every_slots=20))
    updates = []
    for _ in range(3):
        bench.talk()
        bench.library.bench_packet()
        updates += bench.talk()
    assert [(one["slot"], one["booking"], one["tx_dbm"]) for one in updates[1:]] == [(10, 12, -4), (30, 12, -4)]


def test_the_releases_own_port_and_tests_work_with_todays_library(release, released):
    replace_with_todays(released, *todays_library())
    assert failures(released) == (OF_THE_RELEASED_RULE if release == RELEASE_0_1 else set())


@pytest.mark.parametrize("half", [0, 1], ids=["sensor", "sink"])
def test_the_released_guides_program_links_with_the_files_that_it_named(release, released, half):
    link_program((released / GUIDES[release]).read_text(), half, released)
    assert (released / "program").exists()

"""What the sensor's half takes of a Cortex-M0, with all that it needs of the compiler's libraries."""

import re
import subprocess
from pathlib import Path

BUILD = Path(__file__).parents[2] / "build"
ROUTINE_STACK_BYTES = 28  # the most that one of the compiler's own routines takes, by its disassembly


def deepest_stack_bytes():
    """By the compiler's own call graph. A port's functions come on top."""
    graph = "".join(path.read_text() for path in BUILD.glob("sensor.elf-*.ci"))
    frames = {name: int(size) for name, size in re.findall(r'title: "([^"]+)" label: "[^"]*\\n(\d+) bytes', graph)}
    calls = re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph)

    def depth(function):
        own = frames.get(function, 0 if function == "__indirect_call" else ROUTINE_STACK_BYTES)
        return own + max((depth(to) for caller, to in calls if caller == function), default=0)

    return max(map(depth, frames))


def test_it_fits_in_4_kb_of_flash_and_448_bytes_of_ram():
    sizes = subprocess.check_output(["arm-none-eabi-size", BUILD / "sensor.elf"], text=True)
    code, data, zeroed = map(int, sizes.splitlines()[1].split()[:3])
    stack = deepest_stack_bytes()
    print(f"\nflash: {code + data} bytes; RAM: {data + zeroed} bytes of state, and at most {stack} of stack")
    assert min(code, zeroed, stack) > 0
    assert code + data <= 4096
    assert data + zeroed + stack <= 448

"""What the sensor's half takes of a Cortex-M0 with link security on."""

import re
import subprocess

from firmware.tests.m0.test_footprint import BUILD, ROUTINE_STACK_BYTES


def deepest_stack_bytes():
    """A port's functions come on top."""
    graph = "".join(path.read_text() for path in BUILD.glob("secured_sensor.elf-*.ci"))
    frames = {name: int(size) for name, size in re.findall(r'title: "([^"]+)" label: "[^"]*\\n(\d+) bytes', graph)}
    calls = re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph)
    calls += list(calls_through_the_link(graph))

    def depth(function):
        own = frames.get(function, 0 if function == "__indirect_call" else ROUTINE_STACK_BYTES)
        return own + max((depth(to) for caller, to in calls if caller == function), default=0)

    return max(map(depth, frames))


def calls_through_the_link(graph):
    """The graph ends at a call through a pointer, but gives its line, which says what is called."""
    lines, found = (BUILD.parent / "src/aoi_sensor.c").read_text().splitlines(), set()
    edge = r'sourcename: "([^"]+)" targetname: "__indirect_call" label: "src/aoi_sensor.c:(\d+):'
    for caller, number in re.findall(edge, graph):
        for field in re.findall(r"calls->(\w+)\(", lines[int(number) - 1]):
            found.add(field)
            yield caller, f"src/aoi_sensor_security.c:{field}"
    assert found == {"send_probe", "send_packet", "open_answer"}


def test_it_fits_in_6_kb_of_flash_and_512_bytes_of_ram():
    sizes = subprocess.check_output(["arm-none-eabi-size", BUILD / "secured_sensor.elf"], text=True)
    code, data, zeroed = map(int, sizes.splitlines()[1].split()[:3])
    stack = deepest_stack_bytes()
    print(f"\nwith security, flash: {code + data} bytes; RAM: {data + zeroed} of state, and at most {stack} of stack")
    assert code + data <= 6144
    assert data + zeroed + stack <= 512

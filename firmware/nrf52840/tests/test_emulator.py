"""The model must refuse what a chip would, or the other tests show nothing."""

import struct

import pytest
from intelhex import IntelHex

from .emulator import svd
from .emulator.air import Air
from .emulator.chip import Chip
from .emulator.peripherals import MisuseError
from .emulator.timeline import Timeline


def image_that_writes(path, address, value):
    vectors = struct.pack("<II", 0x20001000, 9)
    code = struct.pack("<4H", 0x4801, 0x4902, 0x6001, 0xE7FE)  # load both words, store one at the other, and loop
    image = IntelHex()
    image.frombytes(vectors + code + struct.pack("<II", address, value))
    image.write_hex_file(str(path))
    return path


@pytest.mark.parametrize(
    ("peripheral", "register", "value", "rule"),
    [
        ("TIMER0", "TASKS_START", 1, "no modelled register"),
        ("RADIO", "TIFS", 1, "not modelled"),
        ("RADIO", "TXPOWER", 1, "the SVD does not allow"),
        ("RADIO", "CRCSTATUS", 1, "the SVD does not allow"),
        ("RADIO", "FREQUENCY", 1 << 20, "the SVD does not allow"),
        ("RADIO", "TASKS_TXEN", 1, "needs the fast crystal"),
        ("RTC0", "TASKS_START", 1, "erratum 20"),
        ("TEMP", "TASKS_START", 1, "erratum 66"),
        ("UART0", "TXD", 1, "after STARTTX"),
    ],
)
def test_a_misuse_stops_the_run(tmp_path, peripheral, register, value, rule):
    air = Air(Timeline())
    Chip(air, image_that_writes(tmp_path / "image.hex", svd.registers_of(peripheral)[register].address, value))
    with pytest.raises(MisuseError, match=rule):
        air.timeline.run_for(0.001)

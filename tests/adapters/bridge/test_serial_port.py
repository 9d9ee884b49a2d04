"""On a pseudo-terminal, which has a real port's settings but no DTR line to watch."""

import contextlib
import fcntl
import os
import struct
import termios
import tty

import pytest
from structlog.testing import capture_logs

from aoi_adapters.bridge.serial_port import SerialPort
from tests.processes import until

TIOCGEXCL = 0x80045440  # Python's termios lacks it


@pytest.fixture
def plug_in(tmp_path):
    """Points the path `sink` at a new terminal. Returns the sink's end and the computer's."""
    with contextlib.ExitStack() as stack:

        def plug_in():
            ends = os.openpty()
            for end in ends:
                stack.callback(os.close, end)
            tty.setraw(ends[1])
            (tmp_path / "new").symlink_to(os.ttyname(ends[1]))
            (tmp_path / "new").replace(tmp_path / "sink")
            return ends

        yield plug_in


def opened(tmp_path, silent_after_s=60):
    return contextlib.closing(SerialPort(str(tmp_path / "sink"), 115200, silent_after_s, lambda: None))


def wait_until_heard(port, sink):
    until(lambda: os.write(sink, b"x") and any(data for data, _ in list(port.chunks)))


def is_exclusive(terminal):
    return bool(struct.unpack("i", fcntl.ioctl(terminal, TIOCGEXCL, bytes(4)))[0])


def test_closing_the_port_does_not_drop_dtr(tmp_path, plug_in):
    sink, terminal = plug_in()
    settings = termios.tcgetattr(terminal)
    settings[tty.CFLAG] |= termios.HUPCL  # as a real port begins
    termios.tcsetattr(terminal, termios.TCSANOW, settings)
    with opened(tmp_path) as port:
        wait_until_heard(port, sink)
    assert not termios.tcgetattr(terminal)[tty.CFLAG] & termios.HUPCL


def test_other_programs_are_kept_off_the_port_until_it_is_closed(tmp_path, plug_in):
    sink, terminal = plug_in()
    with opened(tmp_path) as port:
        wait_until_heard(port, sink)
        with capture_logs() as logs, opened(tmp_path):
            until(lambda: logs)
        assert logs[0]["cause"] == "another program has it open"
        assert is_exclusive(terminal)
    assert not is_exclusive(terminal)


def test_a_port_that_falls_silent_is_opened_again(tmp_path, plug_in):
    mute_sink, _ = plug_in()
    with capture_logs() as logs, opened(tmp_path, silent_after_s=0.1) as port:
        wait_until_heard(port, mute_sink)
        sink, _ = plug_in()  # the old terminal stays, and gives no error
        until(lambda: port.chunks[-1][0] == b"")
        port.chunks.clear()
        wait_until_heard(port, sink)
    assert "the sink is silent; reopening its port" in [log["event"] for log in logs]

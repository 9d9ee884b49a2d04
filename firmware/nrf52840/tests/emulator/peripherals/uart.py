from collections import deque

from .peripheral import Peripheral

_BYTE_US = 10 / 115200 * 1e6
_FIFO_SIZE = 6
# To the kit's debugger.
_RTS_PIN = 5
_TXD_PIN = 6
_RXD_PIN = 8


class Uart(Peripheral):
    """The serial line. The host takes bytes from `to_host`, and gives them to `from_host`."""

    NAME = "UART0"
    EVENTS = ("RXDRDY", "TXDRDY")
    SETTINGS = ("PSEL_TXD", "PSEL_RXD", "BAUDRATE", "ENABLE")

    def __init__(self, chip):
        super().__init__(chip)
        self.to_host = bytearray()
        self._on_the_line, self._fifo = deque(), deque()
        self._receives = self._may_send = False

    def from_host(self, data):
        if data and not self._on_the_line:
            self.after(_BYTE_US, self._receive)
        self._on_the_line.extend(data)

    def check_setting(self, name):
        self.require(not self.values["ENABLE"], f"{name} is set while the UART is disabled")

    def task_startrx(self):
        self._check_line()
        self._receives = True

    def task_starttx(self):
        self._check_line()
        self._may_send = True

    def write_txd(self, byte):
        self.require(self._may_send, "TXD is written after STARTTX, and when the last byte has left")
        self._may_send = False
        self.after(_BYTE_US, lambda: self._have_sent(byte))

    def read_rxd(self):
        self.require(self._fifo, "RXD is read once for each RXDRDY")
        byte = self._fifo.popleft()
        if self._fifo:
            self.fire("RXDRDY")
        return byte

    def _check_line(self):
        self.require(self.has("ENABLE", "ENABLE", "ENABLED"), "it is not enabled")
        self.require(self.has("BAUDRATE", "BAUDRATE", "BAUD115200"), "the bridge expects 115,200 baud")
        self.require(self.chip.clock.fast_runs, "the baud rate needs the fast crystal")
        self.require(self.values["PSEL_TXD"] == _TXD_PIN and self.values["PSEL_RXD"] == _RXD_PIN, "wrong pins")
        self.require(self.chip.gpio.level(_RTS_PIN) == 0, "the debugger may wait for RTS")

    def _have_sent(self, byte):
        self.to_host.append(byte)
        self._may_send = True
        self.fire("TXDRDY")

    def _receive(self):
        byte = self._on_the_line.popleft()
        if self._on_the_line:
            self.after(_BYTE_US, self._receive)
        if self._receives:
            self.require(len(self._fifo) < _FIFO_SIZE, "overrun")
            self._fifo.append(byte)
            if len(self._fifo) == 1:
                self.fire("RXDRDY")

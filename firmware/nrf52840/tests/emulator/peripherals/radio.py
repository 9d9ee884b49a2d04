from ..air import BYTE_US
from .peripheral import Peripheral

_FAST_RAMP_US = 40
_RAMP_US = 130
_TX_DISABLE_US = 21
_RX_DELAY_US = 22  # from the antenna to an event
_EARLY_END_US = 17  # in sending, END comes before the last bit has left
_PREAMBLE_NEEDED_US = 3 * BYTE_US  # assumed: half of the preamble, and the delimiter
_SENSITIVITY_DBM = -100


class Radio(Peripheral):
    """The radio in IEEE 802.15.4 mode. Its states have the Product Specification's names."""

    NAME = "RADIO"
    EVENTS = ("READY", "ADDRESS", "FRAMESTART", "END", "PHYEND", "DISABLED")
    SETTINGS = (
        "SHORTS",
        "PACKETPTR",
        "FREQUENCY",
        "TXPOWER",
        "MODE",
        "MODECNF0",
        "PCNF0",
        "PCNF1",
        "CRCCNF",
        "CRCPOLY",
    )

    def __init__(self, chip):
        super().__init__(chip)
        self.state = "DISABLED"
        self._on_since_us = self._searching_since_us = None
        self._frame = self._frame_dbm = self._sampled_dbm = None
        self._intact = False

    @property
    def channel(self):
        return 10 + self.values["FREQUENCY"] // 5

    def check_setting(self, name):
        self.require(self.state == "DISABLED", f"{name} is set while the radio is disabled, not in {self.state}")

    def task_txen(self):
        self._ramp_up("TXRU", "TXIDLE")

    def task_rxen(self):
        self._ramp_up("RXRU", "RXIDLE")

    def task_start(self):
        self.require(self.state in ("TXIDLE", "RXIDLE"), f"START does nothing in {self.state}")
        if self.state == "RXIDLE":
            self.state, self._searching_since_us = "RX", self.now_us
            return
        self.state = "TX"
        (length,) = self.chip.dma_read(self.values["PACKETPTR"], 1)
        self.require(2 < length <= 127, f"a frame cannot have {length} bytes")
        data = self.chip.dma_read(self.values["PACKETPTR"] + 1, length - 2)
        dbm = int.from_bytes([self.values["TXPOWER"]], signed=True)
        lasts_us = self.chip.air.send(self.chip, self.channel, dbm, data).end_us - self.now_us
        self.after(lasts_us - _EARLY_END_US, lambda: self.fire("END"))
        self.after(lasts_us, lambda: self._enter("TXIDLE", "PHYEND"))

    def task_disable(self):
        self.require(self.state not in ("DISABLED", "TX"), f"it is not to be disabled in {self.state}")
        self.cancel()
        delay_us = _TX_DISABLE_US if self.state.startswith("TX") else 1
        self.chip.on_us["radio"] += self.now_us + delay_us - self._on_since_us
        self.state, self._frame, self._searching_since_us = "DISABLING", None, None
        self.after(delay_us, lambda: self._enter("DISABLED", "DISABLED"))

    def task_rssistart(self):
        self._sampled_dbm = self._frame_dbm

    def task_rssistop(self):
        self._sampled_dbm = None

    def read_rssisample(self):
        self.require(self._sampled_dbm is not None, "no RSSI has been sampled for this frame")
        return -self._sampled_dbm

    def read_crcstatus(self):
        self.require(self.state == "RXIDLE", "CRCSTATUS is read between END and START")
        return int(self._intact)

    def detect(self, frame, dbm):
        """A frame's delimiter has reached the antenna."""
        if self._searching_since_us is None or self.now_us - self._searching_since_us < _PREAMBLE_NEEDED_US:
            return
        if frame.channel == self.channel and dbm >= _SENSITIVITY_DBM:
            self._frame, self._frame_dbm, self._sampled_dbm, self._searching_since_us = frame, dbm, None, None
            self.after(_RX_DELAY_US, lambda: self.fire("ADDRESS"))
            self.after(_RX_DELAY_US + BYTE_US, self._begin_frame)
            self.after(_RX_DELAY_US + frame.end_us - self.now_us, self._end_frame)

    def _ramp_up(self, ramping, idle):
        self.require(self.state == "DISABLED", f"erratum 204: it is enabled from DISABLED, not from {self.state}")
        self.require(self.chip.clock.fast_runs, "it needs the fast crystal")
        self.require(246 not in self.chip.unhandled_errata, "erratum 246: its DMA may leave 350 uA flowing in sleep")
        self._check_format()
        self.state, self._on_since_us = ramping, self.now_us
        self.after(
            _FAST_RAMP_US if self.has("MODECNF0", "RU", "FAST") else _RAMP_US, lambda: self._enter(idle, "READY")
        )

    def _check_format(self):
        self.require(self.has("MODE", "MODE", "IEEE802154_250KBIT"), "only 802.15.4 is modelled")
        self.require(self.values["FREQUENCY"] in range(5, 81, 5), "802.15.4 has no such channel")
        self.require(self.field("PCNF0", "LFLEN") == 8, "the length takes a byte")
        self.require(self.has("PCNF0", "PLEN", "32BITZERO"), "the preamble is four zero bytes")
        self.require(self.has("PCNF0", "CRCINC", "INCLUDE"), "the length counts the checksum")
        self.require(self.field("PCNF1", "MAXLEN") == 127, "a frame may have 127 bytes")
        self.require(self.has("CRCCNF", "LEN", "TWO"), "the checksum has two bytes")
        self.require(self.has("CRCCNF", "SKIPADDR", "IEEE802154"), "the checksum begins after the length")
        self.require(self.values["CRCPOLY"] == 1 << 16 | 1 << 12 | 1 << 5 | 1, "the checksum is ITU-T's")

    def _enter(self, state, event):
        self.state = state
        self.fire(event)

    def _begin_frame(self):
        self.chip.dma_write(self.values["PACKETPTR"], bytes([len(self._frame.data) + 2]))
        self.fire("FRAMESTART")

    def _end_frame(self):
        quality = b"\xff"  # the chip puts this in place of the checksum
        self.chip.dma_write(self.values["PACKETPTR"] + 1, self._frame.data[:127] + quality)
        self._intact, self._frame = not self._frame.damaged, None
        self._enter("RXIDLE", "END")

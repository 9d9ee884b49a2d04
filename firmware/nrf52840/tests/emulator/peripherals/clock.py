from .peripheral import Peripheral

_FAST_START_US = 400
_SLOW_START_US = 250_000


class Clock(Peripheral):
    """The two crystals, each of which takes time to start."""

    NAME = "CLOCK"
    EVENTS = ("HFCLKSTARTED", "LFCLKSTARTED")
    SETTINGS = ("LFCLKSRC",)

    def __init__(self, chip):
        super().__init__(chip)
        self.fast_runs = self.slow_runs = self.slow_is_requested = False
        self._fast_since_us = None

    def check_setting(self, name):
        self.require(not self.slow_is_requested, "the slow clock's source is chosen before it starts")

    def task_lfclkstart(self):
        self.require(self.has("LFCLKSRC", "SRC", "XTAL"), "only the crystal keeps time well enough")
        self.slow_is_requested = True
        self.after(_SLOW_START_US, self._slow_has_started)

    def task_hfclkstart(self):
        self.require(self._fast_since_us is None, "the fast crystal has been started already")
        self._fast_since_us = self.now_us
        if self.chip.fast_crystal_works:
            self.after(_FAST_START_US, self._fast_has_started)

    def task_hfclkstop(self):
        self.require(self.fast_runs, "the fast crystal is stopped only when it runs")
        self.require(self.chip.radio.state == "DISABLED", "the radio needs the fast crystal")
        self.require(not self.chip.uart.values["ENABLE"], "the UART needs the fast crystal")
        self.chip.on_us["fast crystal"] += self.now_us - self._fast_since_us
        self.fast_runs, self._fast_since_us = False, None

    def _slow_has_started(self):
        self.slow_runs = True
        self.fire("LFCLKSTARTED")

    def _fast_has_started(self):
        self.fast_runs = True
        self.fire("HFCLKSTARTED")

from .peripheral import Peripheral


class Watchdog(Peripheral):
    """Resets the chip, and counts that it did."""

    NAME = "WDT"
    SETTINGS = ("CRV", "CONFIG")
    _started = False

    def check_setting(self, name):
        self.require(not self._started, "its settings are locked once it runs")

    def task_start(self):
        self.require(self.has("CONFIG", "SLEEP", "RUN"), "pausing in sleep is not modelled")
        self._started = self.chip.clock.slow_is_requested = True
        self.write_rr(None)

    def write_rr(self, value):
        self.require(self._started, "it has not been started")
        self.cancel()
        self.after((self.values["CRV"] + 1) / 32768 * 1e6, self._expire)

    def _expire(self):
        self.chip.watchdog_resets += 1
        self.chip.reset()

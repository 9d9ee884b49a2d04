from .peripheral import Peripheral

_WRAP = 1 << 24


class Rtc(Peripheral):
    """The 24-bit counter of the slow crystal, with one compare register."""

    NAME = "RTC0"
    EVENTS = ("COMPARE",)

    def __init__(self, chip):
        super().__init__(chip)
        self._tick_us = 1e6 / 32768 / (1 + chip.clock_ppm * 1e-6)
        self._started_us = None

    def write(self, register, index, value):
        if register.name != "TASKS_STOP":
            super().write(register, index, value)
            return
        self.require(self.chip.clock.slow_runs and self._started_us is None, "only erratum 20's write is modelled")
        if value == 0:
            self.chip.unhandled_errata.discard(20)

    def task_start(self):
        self.require(20 not in self.chip.unhandled_errata, "erratum 20: write 0 to STOP, with the slow clock running")
        self._started_us = self.now_us - (512 - self.chip.wraps_after_s) * 1e6

    def read_counter(self):
        return self._ticks() % _WRAP

    def write_cc(self, value):
        self.cancel()
        ahead = (value - self._ticks()) % _WRAP
        if ahead < 2:  # the chip may miss such a compare, so the model always does
            ahead += _WRAP
        at_us = self._started_us + (self._ticks() + ahead + 0.001) * self._tick_us
        self.after(at_us - self.now_us, lambda: self.fire("COMPARE"))

    def _ticks(self):
        self.require(self._started_us is not None, "it has not been started")
        return int((self.now_us - self._started_us) / self._tick_us)

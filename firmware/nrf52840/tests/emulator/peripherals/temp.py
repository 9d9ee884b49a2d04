from .. import svd
from .peripheral import Peripheral

_MEASURE_US = 36
_CALIBRATION = [f"{kind}{number}" for kind, count in (("A", 6), ("B", 6), ("T", 5)) for number in range(count)]


class Temp(Peripheral):
    """The thermometer, which reads the chip's `celsius`."""

    NAME = "TEMP"
    EVENTS = ("DATARDY",)
    SETTINGS = _CALIBRATION
    _quarters = None

    def write(self, register, index, value):
        if register.name in _CALIBRATION:  # the factory's words have their unused bits set, which the chip ignores
            self.values[register.name] = value
        else:
            super().write(register, index, value)

    def task_start(self):
        factory = {name: svd.registers_of("FICR")[f"TEMP_{name}"].reset_value for name in _CALIBRATION}
        self.require(self.values == factory, "erratum 66: copy the calibration from the FICR")
        self.require(self.chip.clock.fast_runs, "it needs the fast crystal")
        self.after(_MEASURE_US, self._finish)

    def task_stop(self):
        self._quarters = None

    def read_temp(self):
        self.require(self._quarters is not None, "the result is read between DATARDY and STOP")
        return self._quarters

    def _finish(self):
        self._quarters = round(self.chip.celsius * 4)
        self.fire("DATARDY")

"""The peripherals that only hold what is written to them."""

from .peripheral import Peripheral


class Power(Peripheral):
    """The choice of regulator."""

    NAME = "POWER"
    SETTINGS = ("DCDCEN",)


class Nvmc(Peripheral):
    """The instruction cache. Writing to flash is not modelled, so an image that did would fail."""

    NAME = "NVMC"
    SETTINGS = ("ICACHECNF",)


class Gpio(Peripheral):
    """The pins of port 0."""

    NAME = "P0"

    def __init__(self, chip):
        super().__init__(chip)
        self._outputs, self._levels = set(), 0

    def level(self, pin):
        """0 or 1, or None for a pin that is not driven."""
        return self._levels >> pin & 1 if pin in self._outputs else None

    def write(self, register, index, value):
        if register.name == "PIN_CNF":
            self.require(register.allows(value), f"the SVD does not allow {value:#x} in PIN_CNF")
            if register.fields["DIR"].of(value):
                self._outputs.add(index)
        elif register.name == "OUTSET":
            self._levels |= value
        elif register.name == "OUTCLR":
            self._levels &= ~value
        else:
            super().write(register, index, value)

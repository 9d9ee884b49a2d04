from .. import svd


class MisuseError(Exception):
    """The image has done what the chip does not allow, or what the model does not know."""


class Peripheral:
    """Nordic's scheme of tasks, events, shortcuts and interrupts.

    A task X is the method `task_x`. Any other register is in SETTINGS, or has a method `read_x` or `write_x`.
    """

    NAME = ""
    EVENTS = ()
    SETTINGS = ()

    def __init__(self, chip):
        self.chip, self.registers, self._irq = chip, svd.registers_of(self.NAME), svd.irq_of(self.NAME)
        self.values = {name: self.registers[name].reset_value for name in self.SETTINGS}
        self.events = dict.fromkeys(self.EVENTS, 0)
        self._interrupts, self._epoch = set(), 0

    @property
    def now_us(self):
        return self.chip.timeline.now_us

    def require(self, condition, rule):
        if not condition:
            raise MisuseError(f"{self.NAME} at {self.now_us:.0f} us: {rule}")

    def after(self, delay_us, action):
        epoch = self._epoch
        self.chip.timeline.after(delay_us, lambda: action() if epoch == self._epoch else None)

    def cancel(self):
        """Drop all that `after` has scheduled."""
        self._epoch += 1

    def field(self, register, name):
        return self.registers[register].fields[name].of(self.values[register])

    def has(self, register, name, value_name):
        return self.field(register, name) == self.registers[register].fields[name].values[value_name]

    def fire(self, event):
        self.events[event] = 1
        self._drive_line()
        if self.values.get("SHORTS"):
            for short in self._bits("SHORTS", self.values["SHORTS"]):
                cause, task = short.split("_")
                if cause == event:
                    self._method(f"task_{task}")()

    def read(self, register, index):
        self.require(index == 0, f"{register.name}[{index}] is not modelled")
        if (event := register.name.removeprefix("EVENTS_")) in self.events:
            return self.events[event]
        return self._method(f"read_{register.name}")()

    def write(self, register, index, value):
        name = register.name
        self.require(register.allows(value), f"the SVD does not allow {value:#x} in {name}")
        self.require(index == 0, f"{name}[{index}] is not modelled")
        if name.startswith("TASKS_"):
            self.require(value == 1, "a task is triggered by a 1")
            self._method(name.replace("TASKS_", "task_"))()
        elif (event := name.removeprefix("EVENTS_")) in self.events:
            self.require(value == 0, "an event is cleared by a 0")
            self.events[event] = 0
            self._drive_line()
        elif name in self.SETTINGS:
            self.check_setting(name)
            self.values[name] = value
        else:
            self._method(f"write_{name}")(value)

    def check_setting(self, name):
        """Raise if this setting may not change at present."""

    def write_intenset(self, value):
        # The RTC's array of events is modelled by its first alone.
        self._interrupts |= {name.removesuffix("0") for name in self._bits("INTENSET", value)}
        self.require(self._interrupts <= set(self.events), f"some of the events {self._interrupts} are not modelled")
        self._drive_line()

    def write_intenclr(self, value):
        self._interrupts -= set(self._bits("INTENCLR", value))
        self._drive_line()

    def _bits(self, register, value):
        return [name for name, field in self.registers[register].fields.items() if value >> field.shift & 1]

    def _drive_line(self):
        self.chip.set_line(self._irq, any(self.events[event] for event in self._interrupts))

    def _method(self, name):
        self.require(hasattr(self, name.lower()), f"{name} is not modelled")
        return getattr(self, name.lower())

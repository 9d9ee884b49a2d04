from .peripheral import Peripheral

_BYTE_US = 120


class Rng(Peripheral):
    """Random bytes, from a seeded generator that runs on through resets."""

    NAME = "RNG"
    EVENTS = ("VALRDY",)
    SETTINGS = ("CONFIG",)
    _byte = None

    def task_start(self):
        self.require(self.has("CONFIG", "DERCEN", "ENABLED"), "without bias correction the bytes are not uniform")
        self.after(_BYTE_US, self._generate)

    def task_stop(self):
        self.cancel()

    def read_value(self):
        self.require(self._byte is not None, "each byte is read once, after VALRDY")
        byte, self._byte = self._byte, None
        return byte

    def _generate(self):
        self._byte = self.chip.random.randrange(256)
        self.fire("VALRDY")
        self.after(_BYTE_US, self._generate)

"""The peripherals that the images use. Their timings are the typical ones of the chip's Product Specification."""

from .clock import Clock
from .ecb import Ecb
from .peripheral import MisuseError
from .radio import Radio
from .rng import Rng
from .rtc import Rtc
from .settings import Gpio, Nvmc, Power
from .temp import Temp
from .uart import Uart
from .watchdog import Watchdog

__all__ = ["Clock", "Ecb", "Gpio", "MisuseError", "Nvmc", "Power", "Radio", "Rng", "Rtc", "Temp", "Uart", "Watchdog"]

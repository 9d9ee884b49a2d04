"""What a radio can do, and what that costs."""

from aoi_controller.radio.model import Radio
from aoi_controller.radio.radios import Radios

__all__ = ["Radio", "Radios"]

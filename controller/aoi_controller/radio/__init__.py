"""What a radio can do, and what that costs."""

from aoi_controller.radio.radio import Radio
from aoi_controller.radio.radio_table import RadioTable

__all__ = ["Radio", "RadioTable"]

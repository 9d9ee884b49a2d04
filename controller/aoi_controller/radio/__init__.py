"""What a radio can do, and what that costs."""

from aoi_controller.radio.model import Radio, Radios

__all__ = ["Radio", "Radios"]

"""The former home of `Health`."""

from aoi_controller.health import Health

__all__ = ["Health"]

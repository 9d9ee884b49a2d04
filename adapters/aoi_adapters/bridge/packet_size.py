"""Whether the firmware library can send packets of the size that the config gives."""

from aoi_adapters.bridge import frames
from aoi_adapters.bridge.sweep import booked_sensors
from aoi_adapters.config import Config
from aoi_adapters.config.radio_limits import too_long_for_radio
from aoi_adapters.errors import quoted

_HEADER_BYTES, _MAX_VALUE_BYTES = 9, 105  # as firmware/src/aoi_frames.h has them


def packet_size_warning(config: Config, has_key: bool) -> str | None:
    """Leaves out packets that the radio itself cannot send, of which the config's own warnings tell.

    With a key, `packet_bytes` should count link security's bytes. We cannot tell if it does, and so warn in any case.
    """
    if config.plan.timing.clock != "gateway":
        return None
    most_value_bytes = _MAX_VALUE_BYTES - frames.SECURITY_BYTES if has_key else _MAX_VALUE_BYTES
    warned = {sensor.id for sensor, _ in too_long_for_radio(config.settings, config.plan)}
    for sensor in booked_sensors(config.plan):
        if sensor.id not in warned and sensor.radio.packet_bytes > _HEADER_BYTES + most_value_bytes:
            return (
                f"packet_bytes is {sensor.radio.packet_bytes} for {quoted(sensor.id)}, so its value may be too long: "
                f"the firmware library sends none of over {_MAX_VALUE_BYTES} bytes, or over "
                f"{_MAX_VALUE_BYTES - frames.SECURITY_BYTES} with link security, which is {'on' if has_key else 'off'}"
            )
    return None

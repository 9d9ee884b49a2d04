"""Whether the firmware library can send packets of the size that the config gives."""

from aoi_adapters.bridge import frames
from aoi_adapters.config import Config
from aoi_adapters.config.radio_limits import too_long_for_radio
from aoi_adapters.errors import quoted

_HEADER_BYTES = 9
MAX_VALUE_BYTES = 105  # as firmware/src/aoi_frames.h has it


def packet_size_warning(config: Config, has_key: bool) -> str | None:
    """Leaves out packets that the radio itself cannot send, of which the config's own warnings tell."""
    warned = {sensor.id for sensor, _ in too_long_for_radio(config.settings, config.plan)}
    for sensor in config.plan.booked:
        if sensor.id not in warned and sensor.radio.packet_bytes > _HEADER_BYTES + MAX_VALUE_BYTES:
            return (
                f"packet_bytes is {sensor.radio.packet_bytes} for {quoted(sensor.id)}, which the firmware library "
                f"cannot send: {value_rule(has_key)}"
            )
    return None


def value_rule(has_key: bool) -> str:
    security_bytes = frames.SECURITY_BYTES if has_key else 0
    return (
        f"a value may have {MAX_VALUE_BYTES - security_bytes} bytes, and packet_bytes is its length plus "
        f"{_HEADER_BYTES + security_bytes}"
    )

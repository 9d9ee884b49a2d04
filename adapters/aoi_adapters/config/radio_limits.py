"""Warnings about what a profile's kind of radio cannot send, or may not."""

from aoi_adapters.config import schema
from aoi_adapters.config.profiles import profile_keys, profiles
from aoi_adapters.errors import and_more
from aoi_controller.plan import Plan, Sensor

# By a profile's `link`: its name, and the most that one frame carries. 802.15.4's header and checksum take 11 of 127.
_LINKS = {"802.15.4": ("IEEE 802.15.4", 116), "lora": ("LoRa", 255), "esp-now": ("ESP-NOW", 250)}
# The share of the time that one transmitter may use in most of Europe's 868 MHz band (ETSI EN 300 220).
_DUTY_CYCLE = 0.01
_ACK_BYTES = 25  # with a typical booking, since a legal limit should not rest on the shortest acknowledgement
_SUBCHANNELS_BELOW_26 = 15  # subchannel n is 802.15.4's channel 11 + n
_DUTY_CYCLE_RULE = "Most of Europe's 868 MHz band allows each transmitter 1%, and retries come on top"


def radio_warnings(settings: schema.Settings, plan: Plan) -> list[str]:
    warnings = []
    if too_long := too_long_for_radio(settings, plan):
        first, profile = too_long[0]
        link, max_bytes = _LINKS[profiles()[profile]["link"]]
        warnings.append(
            f"packet_bytes is {first.radio.packet_bytes} for {and_more(first.id, len(too_long))}, but a frame of "
            f"{link} carries at most {max_bytes}, counting any link security, so such a packet cannot be sent"
        )

    rates_hz = dict(zip(plan.ids, (plan.least_rate / plan.timing.duration_s).tolist(), strict=True))
    lora = [(sensor, profile) for sensor, profile in _profiled(settings, plan) if profiles()[profile]["link"] == "lora"]
    shares = {sensor: rates_hz[sensor.id] * sensor.radio.airtime_s for sensor, _ in lora}
    if over := [sensor for sensor, share in shares.items() if share > _DUTY_CYCLE]:
        worst = max(over, key=shares.__getitem__)
        warnings.append(
            f"the duty cycle is too high for {and_more(worst.id, len(over))}: the age limit keeps it on the air "
            f"{shares[worst]:.2%} of the time. {_DUTY_CYCLE_RULE}; loosen limits or shorten packets"
        )
    acks_share = sum(rates_hz[sensor.id] * profile_keys(profile, _ACK_BYTES)["airtime_s"] for sensor, profile in lora)
    if acks_share > _DUTY_CYCLE:
        warnings.append(
            f"the gateway's duty cycle is too high: its acknowledgements keep it on the air about {acks_share:.2%} of "
            f"the time. {_DUTY_CYCLE_RULE}; loosen limits or add a cell"
        )
    return warnings


def band_warning(settings: schema.Settings, plan: Plan) -> str | None:
    """Not among the config's own warnings, because it is about real transmitters and means nothing to a simulation."""
    links = {profiles()[profile]["link"] for _, profile in _profiled(settings, plan)}
    if "802.15.4" not in links or plan.subchannels <= _SUBCHANNELS_BELOW_26:
        return None
    return (
        "the sixteenth subchannel is IEEE 802.15.4's channel 26, next to a band that the US and Canada restrict. "
        f"Set radio.subchannels to {_SUBCHANNELS_BELOW_26}, unless your region and your radio's approval allow it"
    )


def too_long_for_radio(settings: schema.Settings, plan: Plan) -> list[tuple[Sensor, str]]:
    """The sensors whose packets fit no frame, each with its profile's name."""
    return [
        (sensor, profile)
        for sensor, profile in _profiled(settings, plan)
        if sensor.radio.packet_bytes > _LINKS[profiles()[profile]["link"]][1]
    ]


def _profiled(settings: schema.Settings, plan: Plan) -> list[tuple[Sensor, str]]:
    shared = settings.radio.profile if settings.radio else None
    pairs = zip(plan.sensors, settings.sensors, strict=True)
    return [(sensor, profile) for sensor, own in pairs if (profile := own.profile or shared)]

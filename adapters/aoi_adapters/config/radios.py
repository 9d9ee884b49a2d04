"""A sensor's radio, from its own entry, the `radio` section and a profile, in that order of precedence."""

from collections.abc import Iterable
from dataclasses import fields
from functools import lru_cache
from typing import Any

from aoi_adapters.config import schema
from aoi_adapters.config.document import ConfigError
from aoi_adapters.config.profiles import profile_keys
from aoi_controller.radio import Radio

_MAX_BITS_PER_HZ = 100  # on one subchannel; it would take an SNR of 300 dB
_KEYS = [field.name for field in fields(Radio)]
_CELL_WIDE = ("subchannels", "bandwidth_hz")

_cached_radio = lru_cache(maxsize=256)(Radio)


def radio_of(settings: schema.Settings, own: schema.Transmitter, key: str) -> Radio:
    shared = shared_radio(settings)
    chosen = given(_KEYS, shared, own)
    keys: dict[str, Any] = {"airtime_s": settings.slot_s}
    if profile := own.profile or shared.profile:
        keys |= profile_keys(profile, chosen["packet_bytes"])
    keys |= _cell_wide(settings) | chosen
    if "tx_current_ma" in keys:
        keys["tx_current_ma"] = tuple(keys["tx_current_ma"].items())
    try:
        radio = _cached_radio(**keys)
    except ValueError as error:
        raise ConfigError(str(error), key=key) from None
    width = min(radio.max_subchannels or radio.subchannels, radio.subchannels)
    if radio.sensitivity_dbm is None and radio.load > _MAX_BITS_PER_HZ * width:
        cause = f"a packet would need {radio.load:.4g} bit/s/Hz; check packet_bytes, bandwidth_hz and airtime_s"
        raise ConfigError(cause, key=key)
    return radio


def shared_radio(settings: schema.Settings) -> schema.Radio:
    if settings.radio is None:
        raise ConfigError("required, but missing", key="radio")
    return settings.radio


def given(names: Iterable[str], *sections: schema.Section) -> dict[str, Any]:
    """The values that are set, later sections winning."""
    return {name: value for one in sections for name in names if (value := getattr(one, name, None)) is not None}


def _cell_wide(settings: schema.Settings) -> dict[str, Any]:
    """What all sensors share, whatever profile each has. With none under `radio`, the first sensor's serves."""
    shared = shared_radio(settings)
    profile = shared.profile or settings.sensors[0].profile
    keys = (profile_keys(profile, shared.packet_bytes) if profile else {}) | given(_CELL_WIDE, shared)
    for name in _CELL_WIDE:
        if name not in keys:
            raise ConfigError("required, but missing; give it, or a radio.profile", key=f"radio.{name}")
    return {name: keys[name] for name in _CELL_WIDE}

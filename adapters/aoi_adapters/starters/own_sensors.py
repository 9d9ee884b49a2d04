"""The first configs that `aoictl init` writes for our own protocol."""

import importlib.resources
from string import Template

from aoi_adapters.config.convert import suggestion
from aoi_adapters.config.profiles import profiles
from aoi_adapters.errors import InputError, quoted

_SINK_CLOCK = "gateway                  # the sink radio begins each slot, so nothing runs until `aoictl bridge` does"
_DAEMON_CLOCK = "timer                    # or gateway, if your gateway radio counts the slots"
_SINK_BAND = "\n  subchannels: 15                 # channels 11 to 25. The US and Canada restrict the band next to 26"


def ideal_starter() -> str:
    """A cell with the paper's ideal radio."""
    return _read("starter.yaml")


def sleeping_starter(radio: str) -> str:
    """A cell of `to_send` sensors with this radio profile."""
    if (profile := radio.lower()) not in profiles():
        raise InputError(f"--radio: unknown profile {quoted(radio)}; {suggestion(radio, profiles())}")
    has_sink = profiles()[profile]["link"] == "802.15.4"  # our firmware is for those radios
    clock = _SINK_CLOCK if has_sink else _DAEMON_CLOCK
    band = _SINK_BAND if has_sink else ""
    return Template(_read("starter_sleeping.yaml")).substitute(profile=profile, clock=clock, band=band)


def _read(name: str) -> str:
    return (importlib.resources.files("aoi_adapters.starters") / name).read_text("utf-8")

"""Reads the radio profiles, which are data: controller/aoi_controller/radio/profiles.toml."""

import importlib.resources
import tomllib
from functools import cache
from typing import Any, Literal

ProfileName = Literal["nrf52840", "cc2650", "sx1262-sf7", "sx1276-sf7", "esp32-espnow"]


@cache
def profiles() -> dict[str, dict[str, Any]]:
    return tomllib.loads((importlib.resources.files("aoi_controller.radio") / "profiles.toml").read_text("utf-8"))


def profile_keys(name: str, packet_bytes: int) -> dict[str, Any]:
    """The config keys that a profile stands for."""
    keys = dict(profiles()[name])
    del keys["link"]
    airtime = keys.pop("airtime")
    keys["tx_current_ma"] = {float(dbm): ma for dbm, ma in keys["tx_current_ma"].items()}
    return keys | {"airtime_s": round(airtime["fixed_s"] + airtime["per_byte_s"] * packet_bytes, 9)}

"""How to tell a device its interval. The models that we ship are data: models.toml."""

import importlib.resources
import tomllib
from functools import cache
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

_Seconds = Annotated[int, Meta(ge=1, le=10**7)]


class Model(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A command is the prefix, the interval as a whole number of units, and the suffix."""

    port: Annotated[int, Meta(ge=1, le=223)]
    prefix: str = ""  # in hexadecimal, as is the suffix
    value_bytes: Annotated[int, Meta(ge=1, le=4)]
    byte_order: Literal["big", "little"]
    suffix: str = ""
    unit_s: _Seconds = 1
    min_interval_s: _Seconds
    max_interval_s: _Seconds

    def command(self, interval_s: int) -> bytes:
        value = (interval_s // self.unit_s).to_bytes(self.value_bytes, self.byte_order)
        return bytes.fromhex(self.prefix) + value + bytes.fromhex(self.suffix)

    def interval_of(self, command: bytes) -> int | None:
        """What a device makes of a command: None if it is not one of these."""
        value = command[len(bytes.fromhex(self.prefix)) :][: self.value_bytes]
        interval_s = int.from_bytes(value, self.byte_order) * self.unit_s
        in_range = self.min_interval_s <= interval_s <= self.max_interval_s
        return interval_s if in_range and self.command(interval_s) == command else None


@cache
def shipped_models() -> dict[str, Model]:
    table = tomllib.loads((importlib.resources.files("aoi_adapters.lorawan") / "models.toml").read_text("utf-8"))
    return msgspec.convert(table, dict[str, Model])

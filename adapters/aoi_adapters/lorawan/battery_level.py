"""Finds a battery's level in a payload that a device maker's codec has decoded. No standard names the field."""

import re

_IN_PERCENT = re.compile(r"bat(t|tery)?(level|capacity|remaining)?(percent|percentage|pct)")
_IN_NO_STATED_UNIT = re.compile(r"bat(t|tery)?(level)?")  # some codecs give volts under these names
_MOST_CELL_VOLTS, _MOST_PACK_VOLTS = 4.5, 15.0


def battery_percent_in(decoded: object) -> float | None:
    """None unless a field at the top, or under `data`, can only be a percentage."""
    if not isinstance(decoded, dict):
        return None
    for key, value in decoded.items():
        if type(value) not in (int, float) or not 0 <= value <= 100:
            continue
        name = re.sub("[-_ ]", "", key.lower())
        if _IN_PERCENT.fullmatch(name) or (_IN_NO_STATED_UNIT.fullmatch(name) and not _may_be_volts(value)):
            return float(value)
    return battery_percent_in(decoded.get("data"))


def _may_be_volts(value: float) -> bool:
    return value <= _MOST_CELL_VOLTS or (value <= _MOST_PACK_VOLTS and value % 1 != 0)

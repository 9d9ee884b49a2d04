"""Finds what a payload says of the battery, once the maker's codec has decoded it. No standard names the fields."""

import re
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from aoi_adapters import text
from aoi_controller.events import BatteryLevel

_BATTERY = "(battery|batt|bat)"
# Names in lower case, with only their letters. The whole name must match, so that `battery_low_threshold` does not.
_NAMES = {
    "percent": rf"(remaining)?{_BATTERY}(level|capacity|remaining|charge)?(in)?(percent|percentage|perc|pct)+",
    "volts": rf"(v{_BATTERY}|vdd|{_BATTERY}(level)?(?=in|v|m))(in|voltage|volts?|v|mv|millivolts?)*",
    "low": rf"(is)?({_BATTERY}(is)?low|low{_BATTERY})(alarm|alert|warning|flag|status)?",
    "status": rf"{_BATTERY}(status|state|alarm)",
    "number": rf"{_BATTERY}(level)?",  # which some codecs give in percent, and others in volts
}
_IS_LOW = dict.fromkeys(["low", "ultralow", "verylow", "lowbattery", "critical", "replace", "empty"], True)
_IS_LOW |= dict.fromkeys(["ok", "good", "normal", "high", "full"], False)
_IS_SET = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
# Some codecs give a list of records, such as {"type": "Battery", "value": 7, "unit": "%"}.
_LABEL_KEYS = ("type", "name", "variable", "label")
_VALUE_KEYS = ("value", "measurementValue")
_MAX_VOLTS = 60.0
_MIN_MILLIVOLTS = 900.0  # between the two, a number may be in hundredths of a volt or out of 254
_MAX_NAME_CHARS = 60


def battery_in(decoded: object, stamp_s: float | None = None) -> BatteryLevel | None:
    """Of two fields that say the same thing, the less deeply nested counts."""
    found: dict[str, Any] = {}
    for name, value in _fields(decoded):
        if "bat" in name or name.startswith("vdd"):
            found = _read(name, value) | found
    return BatteryLevel(**found, stamp_s=stamp_s) if found else None


def _fields(decoded: object) -> Iterator[tuple[str, object]]:
    """Each plain value with its name, level by level. Under a key such as `battery`, that key begins the name."""
    parts: deque[tuple[str, object]] = deque([("", decoded)])
    while parts:
        name, part = parts.popleft()
        prefix = name if "bat" in name else ""
        if isinstance(part, list):
            parts += (("", one) for one in part)
        elif not isinstance(part, dict):
            yield name, part
        elif value_key := next((key for key in _VALUE_KEYS if key in part), None):
            label = prefix or next((_plain(part[key]) for key in _LABEL_KEYS if isinstance(part.get(key), str)), name)
            parts.append((label + _plain(str(part.get("unit") or "")), part[value_key]))
        else:
            named = ((_plain(key), one) for key, one in part.items())
            parts += ((key if "bat" in key else prefix + key, one) for key, one in named if "histor" not in key)


def _read(name: str, value: object) -> dict[str, float | bool]:
    if isinstance(value, str) and (with_unit := re.fullmatch(r"([\d.]+) ?(%|m?V)", value)):
        name, value = name + _plain(with_unit[2]), with_unit[1]
    kind = next((kind for kind, pattern in _NAMES.items() if re.fullmatch(pattern, name)), None)
    word = _plain(value) if isinstance(value, str) else None
    if kind in ("low", "status", "number") and word in _IS_LOW:
        return {"low": _IS_LOW[word]}
    if kind == "low":
        is_set = _IS_SET.get(str(value).lower().removesuffix(".0"))
        return {} if is_set is None else {"low": is_set}
    if (number := text.number(str(value))) is None:
        return {}
    if kind in ("percent", "number") and 0 <= number <= 100:
        return {kind: number}
    if kind in ("volts", "number") and _MIN_MILLIVOLTS <= number <= 1000 * _MAX_VOLTS:
        return {"volts": number / 1000}
    return {"volts": number} if kind == "volts" and 0 < number <= _MAX_VOLTS else {}


@lru_cache(maxsize=1024)
def _plain(name: str) -> str:
    """`Battery (%)` is batterypercent."""
    return re.sub("[^a-z0-9]", "", name[:_MAX_NAME_CHARS].lower().replace("%", "percent"))

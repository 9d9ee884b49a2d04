"""Durations as people write them: 0.5s, 15m, 15 min, 2h, 1d, 1h30m."""

import re
from collections.abc import Collection

_UNITS = (
    (0.001, "ms millisecond milliseconds"),
    (1, "s sec secs second seconds"),
    (60, "m min mins minute minutes"),
    (3600, "h hr hrs hour hours"),
    (86400, "d day days"),
)
_UNIT_S = {name: seconds for seconds, names in _UNITS for name in names.split()}
_PART = rf"(\d+(?:\.\d*)?|\.\d+)\s*({'|'.join(sorted(_UNIT_S, key=len, reverse=True))})"
PATTERN = rf"^\s*({_PART}\s*)+$"


def takes_duration(key: str) -> bool:
    return key.endswith("_s") or needs_unit(key)


def needs_unit(key: str) -> bool:
    """Whether a bare number is refused, because the key's name does not say that it is in seconds."""
    return key.endswith(("max_mean_age", "max_age"))


def seconds_of(text: str) -> float | None:
    """None unless it is one or more numbers, each with a unit."""
    text = text.lower()
    if len(text) > 100 or not re.match(PATTERN, text):
        return None
    return round(sum(float(count) * _UNIT_S[unit] for count, unit in re.findall(_PART, text)), 9)


def unit_in_value(key: str, value: str, known_keys: Collection[str]) -> str | None:
    """For an unknown key that ends in a unit, such as `max_mean_age_min: 15`, the entry that means the same."""
    stem, _, unit = key.lower().rpartition("_")
    known = next((name for name in (stem, f"{stem}_s") if name in known_keys and takes_duration(name)), None)
    if known is None or unit not in _UNIT_S:
        return None
    return f"{known}: {value if seconds_of(value + unit) is not None else 15}{unit}"

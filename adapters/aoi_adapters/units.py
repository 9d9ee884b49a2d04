"""Counts, powers, currents and spans of time, as people read them."""

import math

# Lithium cells are commonly rated for ten years on the shelf. Beyond that, self-discharge and ageing end a battery,
# and the load does not say when.
MAX_LIFE_DAYS = 10 * 365.25

_DAY_S = 86400
_SPANS = (("years", 365.25 * _DAY_S, 1), ("days", _DAY_S, 2), ("h", 3600, 2), ("min", 60, 2))


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def watts(power_w: float) -> str:
    if not 1e-18 <= power_w < 1e9:
        return f"{power_w:.3g} W"
    thousands = math.floor(math.log10(float(f"{power_w:.3g}")) / 3)
    prefix = ("a", "f", "p", "n", "u", "m", "", "k", "M", "G")[thousands + 6]
    return f"{power_w / 1000.0**thousands:.3g} {prefix}W"


def amperes(current_ua: float | None) -> str:
    return "" if current_ua is None else watts(current_ua / 1e6).removesuffix("W") + "A"


def span(seconds: float | None) -> str:
    """In the largest unit of which there are enough: 90 s, 15 min, 36 h, 270 days, 4.6 years."""
    if seconds is None:
        return ""
    unit, unit_s = next(((unit, unit_s) for unit, unit_s, least in _SPANS if seconds >= least * unit_s), ("s", 1))
    count = seconds / unit_s
    return f"{count:.0f} {unit}" if count >= 9.95 else f"{count:.1f} {unit}"


def lifetime(days: float | None) -> str:
    """A battery's life, or what is left of it."""
    if days is None:
        return ""
    if days > MAX_LIFE_DAYS:
        return f"over {span(MAX_LIFE_DAYS * _DAY_S)}"
    return span(days * _DAY_S)

"""Reads a trace's table: the adapters' reader of delimited text, and cells of decibels."""

from aoi_adapters.errors import quoted
from aoi_adapters.protocol.messages import MAX_DECIBELS
from aoi_adapters.table import has_column, rows, whole_number
from aoi_adapters.text import number
from aoi_simulator.traces.trace import TraceError

__all__ = ["decibels", "has_column", "rows", "whole_number"]

_GAPS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "-inf", "-infinity"}


def decibels(text: str, column: str, line: int) -> float:
    """NaN for a gap."""
    value = number(text.replace(",", "."))
    if value is None and text.lower() in _GAPS:
        return float("nan")
    if value is None or abs(value) > MAX_DECIBELS:
        raise TraceError(f"{column} must be a number within ±{MAX_DECIBELS}, or blank, not {quoted(text)}", line)
    return value

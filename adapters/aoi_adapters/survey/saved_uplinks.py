"""Reads a file of uplinks: a network server's JSON events however they were saved, or a table of frame counters."""

import contextlib
import json
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from aoi_adapters import table, text
from aoi_adapters.errors import InputError, quoted
from aoi_adapters.logs import log
from aoi_adapters.lorawan.servers import SERVERS, ServerName
from aoi_adapters.lorawan.servers.server import UNREADABLE, Message, device_key, spreading_factor_of, stamp_s
from aoi_adapters.survey.json_scanner import MAX_OBJECT_CHARS, JsonScanner
from aoi_adapters.survey.survey import Survey
from aoi_adapters.table import TableError
from aoi_controller.events import Uplink

_COLUMNS = ("device", "time_s", "frame_counter")
_SIGNAL_COLUMNS = ("sf", "snr_db")
_MAX_TABLE_CHARS = 512 << 20


def read_saved(path: Path) -> Survey:
    with text.stream(path) as file:
        start = file.read(MAX_OBJECT_CHARS).lstrip("\ufeff")
        if not _is_table(start):
            return _read_events(JsonScanner(start, file), path)
        content = start + file.read(_MAX_TABLE_CHARS)
        if file.read(1):
            raise InputError(f"{path}: larger than the limit of {_MAX_TABLE_CHARS >> 20} MiB for a table")
    try:
        return _read_table(content.rstrip("\x1a"))
    except TableError as error:
        raise InputError(f"{path}{f':{error.line}' if error.line else ''}: {error}") from None


def _is_table(start: str) -> bool:
    """With no sign of JSON, a first line with columns is enough, so that the error names the one that is missing."""
    if re.search(r'\{\s*\\?"', start):
        return False
    with contextlib.suppress(TableError):
        return table.has_column(start, _COLUMNS, "device")
    return re.match(r"\s*[\w \"'()]+[,;\t|]", start) is not None


def _read_events(scanner: JsonScanner, path: Path) -> Survey:
    survey, damaged, first_line, first_cause = Survey(), 0, 0, ""
    for found in scanner:
        for read in [found] if isinstance(found, Exception) else _uplinks_in(found):
            if not isinstance(read, Exception):
                survey.add_message(*read)
                continue
            if not damaged:
                first_line, first_cause = scanner.line, getattr(read, "msg", None) or str(read)
            damaged += 1
    if not survey.devices and damaged:
        raise InputError(f"{path}:{first_line}: not a JSON event that can be read: {first_cause}")
    if not survey.devices:
        raise InputError(f"{path}: holds no uplink in the JSON of ChirpStack 4 or The Things Stack 3")
    if damaged:
        log.warning(
            "damaged events were left out", file=str(path), count=damaged, first_line=first_line, cause=first_cause
        )
    return survey


def _uplinks_in(found: dict[str, Any]) -> Iterator[tuple[ServerName, Message] | Exception]:
    """At any depth, since exports wrap events in objects and lists, and Node-RED in strings."""
    parts: list[Any] = [found]
    while parts:
        part = parts.pop()
        try:
            if isinstance(part, dict) and (uplink := _as_uplink(part)):
                yield uplink
            elif isinstance(part, dict | list):
                parts += reversed(part.values() if isinstance(part, dict) else part)
            elif isinstance(part, str) and re.match(r'\s*\{\s*"', part):
                parts.append(json.loads(part))
        except UNREADABLE as error:
            yield error


def _as_uplink(event: dict[str, Any]) -> tuple[ServerName, Message] | None:
    return next(((name, read) for name, server in SERVERS.items() if (read := server.read_saved(event))), None)


def _read_table(content: str) -> Survey:
    survey = Survey()
    # `1.800` may be 1.8 s or 1800 s. It is read as 1.8 only if another time shows that its mark is the decimal one.
    first_ambiguous: dict[str, tuple[str, int]] = {}  # by mark: the time and its line
    decimal_marks: set[str] = set()
    has_signal = all(table.has_column(content, _COLUMNS, name) for name in _SIGNAL_COLUMNS)
    columns = _COLUMNS + _SIGNAL_COLUMNS if has_signal else _COLUMNS
    for line, (device, time, counter, *signal) in table.rows(content, columns):
        if (frame := table.whole_number(counter, "frame_counter", line)) >= 2**32:
            raise TableError(f"frame_counter has 32 bits, and cannot be {frame}", line)
        factor, snr_db = _signal(signal[0], signal[1], line) if signal else (None, None)
        uplink = Uplink(frame, snr_db=snr_db, spreading_factor=factor)
        added = survey.add((_device_key(device, line),), uplink, _seconds(time, line))
        added.line = added.line or line
        if grouped := re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}", time):
            first_ambiguous.setdefault(grouped[1], (time, line))
        elif decimal := re.fullmatch(r"\d*([.,])\d+", time):
            decimal_marks.add(decimal[1])
    for mark, (time, line) in first_ambiguous.items():
        if mark not in decimal_marks:
            raise TableError(f"time_s {quoted(time)} is ambiguous; write it with no thousands separator", line)
    if not survey.devices:
        raise TableError("has no rows")
    return survey


def _device_key(cell: str, line: int) -> str:
    if not cell:
        raise TableError("device is empty", line)
    if re.fullmatch(r"\d[.,]\d+E\+\d+", cell, re.IGNORECASE):
        raise TableError(f"device {quoted(cell)} was rounded by a spreadsheet; import that column as text", line)
    return device_key(unicodedata.normalize("NFC", cell))


def _signal(factor: str, snr: str, line: int) -> tuple[int | None, float | None]:
    """Either may be missing. A cell with no digit in it, such as `n/a` or `FSK`, says that it is."""
    written = re.fullmatch(r"(?:sf ?)?(\d\d?)(?:[.,]0*)?(?: ?bw ?\d+)?", factor.lower())
    if not written and re.search(r"\d", factor):
        raise TableError(f"sf must be a spreading factor, such as 7 or SF7, not {quoted(factor)}", line)
    snr_db = text.number(snr.lower().removesuffix("db").replace(",", "."))
    if re.search(r"\d", snr) and (snr_db is None or abs(snr_db) > 200):
        raise TableError(f"snr_db must be a number within ±200, not {quoted(snr)}", line)
    return spreading_factor_of(int(written[1])) if written else None, snr_db


def _seconds(cell: str, line: int) -> float:
    value = stamp_s(cell.upper()) if re.match(r"\d{4}-\d\d-\d\d", cell) else text.number(cell.replace(",", "."))
    if value is None or abs(value) > 1e11:
        raise TableError(f"time_s must be seconds, or a time such as 2026-03-01T08:15:00Z, not {quoted(cell)}", line)
    return value

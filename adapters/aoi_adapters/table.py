"""Delimited text as people and spreadsheets save it: any separator, title rows, decimal commas."""

import csv
import io
import re
from collections.abc import Iterator, Sequence

from aoi_adapters.errors import quoted
from aoi_adapters.text import number

_HEADER_WITHIN_LINES = 50
FORMULA_STARTS = tuple("=+-@'")  # a spreadsheet would run these, so they are written after an apostrophe


class TableError(Exception):
    """What is wrong with a file of measurements, and on which line if that is known."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


def rows(text: str, columns: Sequence[str]) -> Iterator[tuple[int, list[str]]]:
    """Each data row's line number, and its values in the named columns."""
    first_line, delimiter, header, body = _find_header(text, columns)
    places = [header.index(name) for name in columns]
    width = max(place for place, name in enumerate(header) if name) + 1
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        for row in reader:
            line = first_line + reader.line_num
            cells = [cell.strip() for cell in row]
            if not any(cells) or (cells[0].startswith("#") and not any(cells[1:])):
                continue
            if len(cells) <= max(places) or any(cells[width:]):
                hint = "; with decimal commas, separate columns by semicolons" if len(cells) > width else ""
                raise TableError(f"{len(cells)} values, but the header has {width} columns{hint}", line)
            values = [cells[place] for place in places]
            if _name(values[0]) != columns[0] or list(map(_name, values)) != list(columns):  # a repeated header
                yield line, values
    except csv.Error as error:
        raise TableError(f"not valid CSV: {error}", first_line + reader.line_num) from None


def has_column(text: str, columns: Sequence[str], name: str) -> bool:
    """Whether the header that has `columns` has this one too."""
    return name in _find_header(text, columns)[2]


def whole_number(text: str, column: str, line: int) -> int:
    if text.isascii() and text.isdigit() and len(text) < 17:
        return int(text)
    if re.fullmatch(r"\d{1,3}([.,' ]\d{3})+", text):
        raise TableError(f"{column} {quoted(text)} is ambiguous; write it with no thousands separator", line)
    value = number(text.replace(",", "."))
    if value is None or not value.is_integer() or not 0 <= value < 2**53:
        raise TableError(f"{column} must be a whole number from 0, not {quoted(text)}", line)
    return int(value)


def _find_header(text: str, columns: Sequence[str]) -> tuple[int, str, list[str], str]:
    lines = text.split("\n", _HEADER_WITHIN_LINES)
    missing = list(columns)
    for index, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        for delimiter in ",;\t|":
            header = [_name(cell) for cell in next(csv.reader([line[:10_000]], delimiter=delimiter), [])]
            absent = [name for name in columns if name not in header]
            if not absent:
                if repeated := [name for name in columns if header.count(name) > 1]:
                    raise TableError(f"two columns are named {repeated[0]}", index + 1)
                return index + 1, delimiter, header, "\n".join(lines[index + 1 :])
            missing = min(missing, absent, key=len)
    raise TableError(f"expected a header row of {','.join(columns)}; found no column {', '.join(missing)}")


def _name(cell: str) -> str:
    """`Gain (dB)` is gain_db."""
    return re.sub(r"[\W_]+", "_", cell.lower()).strip("_")


def as_text(value: str) -> str:
    """A user's text as a field that no spreadsheet takes for a formula."""
    return f"'{value}" if value.startswith(FORMULA_STARTS) else value

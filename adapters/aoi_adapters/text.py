"""Reads the text files that people write, however their editor or spreadsheet saved them."""

import codecs
import contextlib
import gzip
import io
import math
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from aoi_adapters.errors import InputError

_BOMS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GZIP_MARK = b"\x1f\x8b"
_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_MINUS_SIGNS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The file's content, unpacked if it is gzip."""
    with _unpacked(path) as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes >> 20} MiB")
    return data


@contextlib.contextmanager
def stream(path: Path) -> Iterator[TextIO]:
    """For a file of any size, which may have binary data between its text. Such bytes stay distinct from any text."""
    with _unpacked(path) as file:
        encoding = _encoding_of(file.peek(4)[:4])
        yield io.TextIOWrapper(file, encoding, errors="surrogateescape" if encoding == "utf-8" else "replace")


def decode(data: bytes, source: str) -> str:
    """Text with plain newlines. A legacy code page is refused: a guess could silently change an id."""
    encoding = _encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if "\0" in data.decode(encoding, errors="replace"):
            raise InputError(f"{source}: is a binary file, where text was expected") from None
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{source}:{line}: not valid {encoding.upper()} text; save the file as UTF-8") from None
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def number(text: str) -> float | None:
    """A finite decimal number as people type it, or None."""
    text = text.strip().translate(_MINUS_SIGNS)
    if len(text) > 100 or not _NUMBER.fullmatch(text):
        return None
    value = float(text)
    return value if math.isfinite(value) else None


@contextlib.contextmanager
def _unpacked(path: Path) -> Iterator[io.BufferedReader | gzip.GzipFile]:
    try:
        with path.open("rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP_MARK) else file
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: damaged gzip data ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _encoding_of(start: bytes) -> str:
    encoding = next((name for mark, name in _BOMS if start.startswith(mark)), "utf-8")
    if encoding == "utf-8" and len(start) > 1 and (start[0] == 0) != (start[1] == 0):
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return encoding

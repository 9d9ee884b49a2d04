"""Finds the JSON objects in a text of any size, whatever lies between them, and holds only a little of it at a time."""

import json
import re
from collections.abc import Iterator
from typing import Any, TextIO

# An event that a hundred gateways heard takes a fifth of this. A larger object is entered, and its parts are found.
MAX_OBJECT_CHARS = 1 << 18
_OBJECT_START = re.compile(r"""\{\s*["']""")  # with the wrong quotes too, so that they are reported
_MAX_TOKEN_CHARS = 1 << 16  # an error so near the end of what has been read may only mean that more follows


class JsonScanner:
    """Yields each outermost object that can be read, or the error for one that is damaged."""

    def __init__(self, start: str, rest: TextIO) -> None:
        """`start` has already been read from the stream."""
        self._text, self._rest = start, rest
        self._at = 0  # where in `_text` the last object began
        self._lines_dropped = 0
        self._ended = False

    @property
    def line(self) -> int:
        """On which the last object began."""
        return self._lines_dropped + self._text.count("\n", 0, self._at) + 1

    def __iter__(self) -> Iterator[dict[str, Any] | ValueError | RecursionError]:
        decoder, onward = json.JSONDecoder(), 0
        while self._find_start(onward):
            onward = self._at + 1
            try:
                found, onward = decoder.raw_decode(self._text, self._at)
            except (ValueError, RecursionError) as error:
                if not self._may_be_cut_short(error):
                    yield error
            else:
                yield found

    def _find_start(self, onward: int) -> bool:
        """Move to the next object, with enough read after it. False at the end."""
        while True:
            start = _OBJECT_START.search(self._text, onward)
            self._at = start.start() if start else max(onward, len(self._text) - _MAX_TOKEN_CHARS)
            if self._ended or (start and len(self._text) - self._at >= MAX_OBJECT_CHARS):
                return start is not None
            more = self._rest.read(MAX_OBJECT_CHARS)
            self._lines_dropped += self._text.count("\n", 0, self._at)
            self._text, self._ended, onward = self._text[self._at :] + more, not more, 0

    def _may_be_cut_short(self, error: Exception) -> bool:
        near_the_end = isinstance(error, json.JSONDecodeError) and len(self._text) - error.pos < _MAX_TOKEN_CHARS
        return near_the_end and not self._ended

"""Makes text that came from a device or a server safe to show."""

import re

# Control characters, line separators, lone surrogates, and the marks that reverse the text that follows them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str, max_characters: int | None = None) -> str:
    if max_characters and len(text) > max_characters:
        text = text[: max_characters - 1] + "…"
    return text if text.isprintable() else _UNPRINTABLE.sub("\N{REPLACEMENT CHARACTER}", text)

"""Reads JSON as firmware writes it: with printf, or with a small library that has only one type of number."""

import re
from collections.abc import Callable
from typing import TypeVar

import msgspec

T = TypeVar("T")

UNDECODABLE = (msgspec.DecodeError, RecursionError, UnicodeDecodeError)

_STRING = rb'"(?:[^"\\]++|\\.)*+"?'
_NUMBER = rb"\d++(?:\.\d++)?(?:[eE][-+]?\d++)?"
# Each match is a long stretch that needs no repair, and then one thing that may. Strings are passed over whole.
_QUIRKS = re.compile(
    rb"""
    (?: \A (?= %(number)b \Z ) | (?P<valid> (?: [^"nNiIoO]++ | null | (?!"slot"|"lost") %(string)b )*+ ) )
    (?: (?P<key> \A | "slot" \s*+ : \s*+ ) (?P<number> %(number)b )
      | "lost" \s*+ : \s*+ (?P<flag> [01] ) (?![\d.eE])
      | (?P<not_finite> (?i: nan (?:\(\w{0,20}\))? | inf(?:inity)? | ovf ) )  # ovf is Arduino's
      | %(string)b | . | \Z )
    """
    % {b"string": _STRING, b"number": _NUMBER},
    re.VERBOSE | re.DOTALL,
)


def up_to_nul(payload: bytes) -> bytes:
    """Without C's end of text, and whatever else was in the sender's buffer."""
    return payload.partition(b"\0")[0]


def leniently(decode: Callable[[bytes], T], payload: bytes) -> T:
    """`nan` and `inf` are read as null, a `slot` or a lone number 2.0 as 2, and a `lost` of 1 as true.

    Strict JSON costs nothing extra. Raises one of `UNDECODABLE`.
    """
    try:
        return decode(payload)
    except msgspec.DecodeError:
        return decode(_QUIRKS.sub(_repaired, payload))


def _repaired(match: re.Match[bytes]) -> bytes:
    valid = match["valid"] or b""
    if match["not_finite"]:
        return valid.rstrip(b"+-") + b"null"
    if flag := match["flag"]:
        return valid + (b'"lost":true' if flag == b"1" else b'"lost":false')
    if (number := match["number"]) and not number.isdigit() and float(number).is_integer():
        return b"%b%b%d" % (valid, match["key"], float(number))
    return match[0]

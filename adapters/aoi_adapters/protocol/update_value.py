"""The sample that an update carries. It is only shown to people, so it is passed on without being decoded."""

from msgspec import Raw, Struct
from msgspec.json import Decoder

from aoi_adapters.protocol.lenient_json import UNDECODABLE, leniently, up_to_nul


class _Valued(Struct, gc=False):
    value: Raw = Raw()


_DECODER = Decoder(_Valued)


def value_of(payload: bytes) -> bytes:
    """The JSON text of an update's `value`. Empty if it has none or is unreadable. It may not be valid UTF-8."""
    try:
        return bytes(leniently(_DECODER.decode, up_to_nul(payload)).value)
    except UNDECODABLE:
        return b""

"""The record in a board's flash that makes it one sensor, as firmware/src/aoi_identity.h has it, in Intel HEX."""

import io
import struct
import zlib
from pathlib import Path

from intelhex import AddressOverlapError, IntelHex, IntelHexError  # type: ignore[import-untyped]

from aoi_adapters.bridge.cell_key import SensorKey
from aoi_adapters.errors import InputError, quoted

_FORMAT = b"AOI\x01"
_NAME_BYTES = 232  # with the zero that ends it
_FIELDS = struct.Struct(f"<4s16s{_NAME_BYTES}s")


def identity_hex(name: str, key: SensorKey, address: int, image: Path | None) -> bytes:
    """The record at `address`, together with the firmware in `image` if there is one."""
    if len(name.encode()) >= _NAME_BYTES:
        raise InputError(f"{quoted(name)} is too long for a board, which holds {_NAME_BYTES - 1} bytes of CELL/ID")
    fields = _FIELDS.pack(_FORMAT, key.secret, name.encode())
    record = IntelHex()
    record.puts(address, fields + zlib.crc32(fields).to_bytes(4, "little"))
    flash = _read_hex(image) if image else IntelHex()
    try:
        flash.merge(record)
    except AddressOverlapError:
        raise InputError(f"{image} already has data at {address:#x}; give the image as it was built") from None
    text = io.StringIO()
    flash.write_hex_file(text)
    return text.getvalue().encode()


def holds_identity(path: Path, address: int) -> bool:
    """Whether this is a file that `identity_hex` made, and so can make again."""
    try:
        return bytes(_read_hex(path).tobinarray(address, size=len(_FORMAT))) == _FORMAT
    except InputError:
        return False


def _read_hex(path: Path) -> IntelHex:
    try:
        flash = IntelHex(io.StringIO(path.read_text(encoding="ascii")))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (IntelHexError, ValueError):
        raise InputError(f"{path} is not an Intel HEX file") from None
    if not len(flash):
        raise InputError(f"{path} is empty")
    return flash

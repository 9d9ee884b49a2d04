"""The record in a board's flash that makes it one sensor, as firmware/src/aoi_identity.h has it, in Intel HEX."""

import io
import struct
import zlib
from pathlib import Path

from intelhex import AddressOverlapError, IntelHex, IntelHexError  # type: ignore[import-untyped]

from aoi_adapters.bridge import frames, line
from aoi_adapters.bridge.cell_key import SensorKey
from aoi_adapters.errors import InputError, quoted
from aoi_controller.radio import Radio

_FORMAT = b"AOI\x01"
_NAME_BYTES = 232  # with the zero that ends it
_FIELDS = struct.Struct(f"<4s16s{_NAME_BYTES}s")
_LIMITS = struct.Struct("<xBbx")  # at the end of the name's padding: subchannels, and the highest power in dBm
# Of the nRF52840's vector table, these are the hard fault and the three interrupts, of which the last is the UART's.
_VECTORS = struct.Struct("<12xI48x3I")


def identity_hex(name: str, key: SensorKey, radio: Radio, address: int, image: Path | None) -> bytes:
    """The record at `address`, together with the firmware in `image` if there is one."""
    fields = _FIELDS.pack(_FORMAT, key.secret, _name_and_limits(name, radio))
    record = IntelHex()
    record.puts(address, fields + zlib.crc32(fields).to_bytes(4, "little"))
    flash = _read_hex(image) if image else IntelHex()
    if _is_our_sink(flash):
        raise InputError(f"{image} is the sink's firmware, which needs no provisioning; give the sensor's, sensor.hex")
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


def _name_and_limits(name: str, radio: Radio) -> bytes:
    limits = radio.subchannels, line.limit_dbm(radio.max_power_dbm)
    ending = b"\0" if limits == (frames.MAX_SUBCHANNELS, line.NO_LIMIT_DBM) else _LIMITS.pack(*limits)
    if len(name.encode()) > (room := _NAME_BYTES - len(ending)):
        raise InputError(f"{quoted(name)} is too long for a board, which holds {room} bytes of CELL/ID")
    return name.encode().ljust(room, b"\0") + ending


def _is_our_sink(flash: IntelHex) -> bool:
    """Images have no label, but only the sink's handles the UART's interrupt and never checks for an identity."""
    fault, clock, radio, uart = _VECTORS.unpack(bytes(flash[at] for at in range(_VECTORS.size)))
    return fault == clock == radio != uart and not any(_FORMAT in flash.gets(a, b - a) for a, b in flash.segments())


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

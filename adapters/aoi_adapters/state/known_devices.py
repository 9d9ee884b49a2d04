"""The format of devices.json, in which a LoRaWAN cell remembers the devices that it has heard, and their names."""

from collections.abc import Iterator

import msgspec

from aoi_adapters.state.checkpoint import CorruptError, check_version

FILE_NAME = "devices.json"
VERSION = 1


class KnownDevice(msgspec.Struct, frozen=True, omit_defaults=True):
    """What the network server last said of a device."""

    application: str
    ids: tuple[str, ...]  # by which a config may list it, the most specific first
    name: str = ""
    profile: str = ""  # this and the next choose its rule
    tags: dict[str, str] = {}


class _File(msgspec.Struct):
    version: int
    devices: dict[str, KnownDevice]  # by their ids in the cell


def pieces(devices: dict[str, KnownDevice]) -> Iterator[bytes]:
    """Nothing is encoded until the writer asks for it, so the control loop does not wait."""
    yield msgspec.json.encode(_File(VERSION, devices)) + b"\n"


def decode(data: bytes) -> dict[str, KnownDevice]:
    try:
        check_version(data, VERSION)
        return msgspec.json.decode(data, type=_File).devices
    except (ValueError, RecursionError) as error:
        raise CorruptError(str(error)) from None

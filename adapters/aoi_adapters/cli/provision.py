"""`aoictl provision`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aoi_adapters.cli.terminal import ConfigPath, Version, console
from aoi_adapters.errors import InputError, quoted

if TYPE_CHECKING:
    from aoi_controller.radio import Radio

_NRF52840_LAST_PAGE = "0xFF000"

KeyFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The cell's key. Default: beside CONFIG, ending in .cell-key.")
]


def provision(
    config: ConfigPath,
    sensor_id: Annotated[str, typer.Argument(metavar="ID", help="The sensor that the board is to be.")],
    image: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Include this firmware, so that there is one file to flash.")
    ] = None,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Where to write. Default: ID.hex.")] = None,
    address: Annotated[
        str, typer.Option(metavar="NUMBER", help="Where in flash the firmware looks for its name and key.")
    ] = _NRF52840_LAST_PAGE,
    revoke: Annotated[
        bool, typer.Option("--revoke", help="Give the sensor a new key, so that a board with the old one is refused.")
    ] = False,
    key_file: KeyFile = None,
    version: Version = False,
) -> None:
    """Write one board's name, key, band and power as Intel HEX. Makes the cell's key first, if there is none."""
    from aoi_adapters.bridge.cell_key import CellKey
    from aoi_adapters.bridge.identity import holds_identity, identity_hex
    from aoi_adapters.bridge.key_file import key_path, locked, read_key, remove_drafts, write_key, write_private

    cell, radio = _cell_and_radio(config, sensor_id)
    flash_address = _flash_address(address)
    key_file, output = key_file or key_path(config), output or Path(f"{sensor_id}.hex")
    if not output.parent.is_dir():
        raise InputError(f"--output: there is no folder {output.parent}")
    if output.resolve() == key_file.resolve() or (output.exists() and not holds_identity(output, flash_address)):
        raise InputError(f"writing {output} would replace a file of another kind; give --output")

    say = console().print
    with locked(key_file):
        remove_drafts(key_file)
        remove_drafts(output)
        is_new = not os.path.lexists(key_file)
        if is_new and revoke:
            raise InputError(f"there is no key to revoke, because {key_file} does not exist")
        key = CellKey.generate() if is_new else read_key(key_file)
        if revoke:
            key = key.with_revoked(sensor_id)
        # Made before anything is written, so that a bad image leaves the key as it was.
        contents = identity_hex(f"{cell}/{sensor_id}", key.sensor_key(cell, sensor_id), radio, flash_address, image)
        if is_new or revoke:
            write_key(key_file, key)
        if is_new:
            say(f"Made the cell's key, {key_file}. Back it up: without it, every board must be flashed again.")
            say("Once the bridge is started or reloaded, it refuses any sensor that has no key.")
        if revoke:
            say(f"Revoked the old key of {quoted(sensor_id)}. Reload the bridge, which accepts that key until then.")
        write_private(output, contents)
    power = "its full power" if radio.max_power_dbm is None else f"at most {radio.max_power_dbm:g} dBm"
    say(f"The board is to use {radio.subchannels} subchannels and {power}. If either changes, provision it again.")
    how = "Flash it to one board" if image else "Flash it to one board along with the sensor's firmware"
    say(f"Wrote {output}. {how}, and then delete it: it holds the key of {quoted(sensor_id)}.")


def _cell_and_radio(config_path: Path, sensor_id: str) -> tuple[str, "Radio"]:
    """The cell's name and the sensor's radio, once it is clear that a sink can serve this sensor."""
    from aoi_adapters.bridge.sweep import unfit_for_sink
    from aoi_adapters.config import load_config

    config = load_config(config_path, runs_policy=False)
    if cause := unfit_for_sink(config):
        raise InputError(f"{config.path}: {cause}")
    radios = {sensor.id: sensor.radio for sensor in config.plan.booked}
    if sensor_id not in radios:
        raise InputError(f"{config.path} has no sensor {quoted(sensor_id)} with `wakes: to_send`; add it first")
    return config.cell, radios[sensor_id]


def _flash_address(text: str) -> int:
    try:
        if 0 <= (address := int(text, 0)) <= 0xFFFFFF00:
            return address
    except ValueError:
        pass
    raise InputError(f"--address: expected a 32-bit address such as {_NRF52840_LAST_PAGE}, not {quoted(text)}")

"""`aoictl schema`."""

from typing import Annotated

import typer

from aoi_adapters.cli.terminal import Version
from aoi_adapters.errors import InputError, quoted


def schema(
    name: Annotated[
        str, typer.Argument(help="config-file, slot, csi, csi-batch, cmd, schedule, booking, update or config.")
    ],
    version: Version = False,
) -> None:
    """Print the JSON Schema of the config file or of a message."""
    from aoi_adapters.cli import json_schemas

    if name not in json_schemas.TYPES:
        raise InputError(f"no schema {quoted(name)}; the choices are {', '.join(json_schemas.TYPES)}")
    typer.echo(json_schemas.schema_text(name), nl=False)

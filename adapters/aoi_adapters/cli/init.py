"""`aoictl init`."""

from pathlib import Path
from typing import Annotated

import typer

from aoi_adapters.cli import broker_options
from aoi_adapters.cli.terminal import Version
from aoi_adapters.errors import InputError

_EXISTS = "File exists; choose another name, or delete it"


def init(
    path: Annotated[Path, typer.Argument(help="Where to write it; - for standard output.")] = Path("cell.yaml"),
    radio: Annotated[
        str | None,
        typer.Option(metavar="PROFILE", help="Write a cell of sleeping sensors with this radio, such as nrf52840."),
    ] = None,
    events: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="List the LoRaWAN devices in these saved events, or this CSV file."),
    ] = None,
    server: Annotated[
        str | None, typer.Option(help="List the devices that are heard from this server: chirpstack or things-stack.")
    ] = None,
    seconds: Annotated[int, typer.Option(min=1, help="How long to listen. Ctrl-C ends it sooner.")] = 1800,
    application: Annotated[str | None, typer.Option(metavar="ID", help="List only this one. Default: all.")] = None,
    topic_prefix: Annotated[str, typer.Option(metavar="PREFIX", help="What the server's topics begin with.")] = "",
    url: Annotated[str | None, typer.Option(help="The server's broker. Default: mqtt://127.0.0.1:1883.")] = None,
    username: Annotated[str | None, typer.Option(help="Log in to it as this user.")] = None,
    password_file: broker_options.PasswordFile = None,
    version: Version = False,
) -> None:
    """Write a commented starter config, or one for your LoRaWAN devices. It never overwrites a file."""
    from aoi_adapters.starters.own_sensors import ideal_starter, sleeping_starter

    if radio and (events or server):
        raise InputError("--radio is for your own sensors, and --events and --server are for LoRaWAN devices")
    if events or server:
        from aoi_adapters.starters.lorawan import Login, Source, starter_for

        if str(path) != "-" and (path.exists() or not path.parent.is_dir()):  # before half an hour of listening
            raise InputError(f"{path}: {_EXISTS if path.exists() else 'No such directory'}")
        source = Source(events, server, application, topic_prefix, seconds)
        starter = starter_for(path, source, Login(url, username, password_file))
    elif application or topic_prefix or url or username or password_file:
        raise InputError("--application, --topic-prefix, --url and the login go with --server or --events")
    else:
        starter = sleeping_starter(radio) if radio else ideal_starter()
    if str(path) == "-":
        typer.echo(starter, nl=False)
        return
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(starter)
    except FileExistsError:
        raise InputError(f"{path}: {_EXISTS}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    typer.echo(f"Wrote {path}. Edit it, then try `aoictl check {path}` and `aoictl run {path}`.")

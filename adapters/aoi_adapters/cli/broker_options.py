"""How a command other than the daemon finds a cell's broker and logs in."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aoi_adapters.errors import InputError

if TYPE_CHECKING:
    from aoi_adapters.config import Config
    from aoi_adapters.mqtt.access import Access

Url = Annotated[str | None, typer.Option(help="The broker, in place of the config's.")]
Username = Annotated[str | None, typer.Option(help="Log in as this user, not as the config's.")]
PasswordFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Holds that user's password.")]


def access_of(config: "Config", url: str | None, username: str | None, password_file: Path | None) -> "Access":
    from msgspec import structs

    from aoi_adapters.daemon.broker_discovery import embedded_broker_url
    from aoi_adapters.mqtt.access import Broker

    if password_file and not username:
        raise InputError("--password-file goes with --username")
    if not (url or config.brokers):
        url = embedded_broker_url(config)
    try:
        brokers = (Broker.parse(url),) if url else config.brokers
    except ValueError as error:
        raise InputError(f"--url: {error}") from None
    mqtt = config.settings.mqtt
    if username:
        file = str(password_file.absolute()) if password_file else None
        mqtt = structs.replace(mqtt, username=username, password_file=file, password_env=None)
    return replace(config, brokers=brokers, settings=structs.replace(config.settings, mqtt=mqtt)).access()

"""`aoictl bridge`."""

from functools import partial
from typing import Annotated

import typer

from aoi_adapters import logs
from aoi_adapters.cli import broker_options
from aoi_adapters.cli.provision import KeyFile
from aoi_adapters.cli.terminal import ConfigPath, Version


def bridge(
    config: ConfigPath,
    device: Annotated[str, typer.Argument(metavar="DEVICE", help="The sink's serial port, such as /dev/ttyACM0.")],
    baud: Annotated[int, typer.Option(min=1, max=10**8, help="The serial port's speed.")] = 115200,
    url: broker_options.Url = None,
    username: broker_options.Username = None,
    password_file: broker_options.PasswordFile = None,
    key_file: KeyFile = None,
    version: Version = False,
) -> None:
    """Join a sink radio on a serial port to the broker. SIGHUP reloads the config and the key."""
    from aoi_adapters.bridge.bridge import Bridge

    access_of = partial(broker_options.access_of, url=url, username=username, password_file=password_file)
    with logs.never_blocking():
        Bridge(config, key_file, access_of).run(device, baud)

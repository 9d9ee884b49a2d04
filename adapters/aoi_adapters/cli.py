"""`aoictl`."""

import contextlib
import importlib.resources
import json
import time
from pathlib import Path
from typing import Annotated

import typer
from rich.live import Live
from rich.text import Text

from aoi_adapters import guest, terminal
from aoi_adapters.errors import InputError, UserError, quoted
from aoi_adapters.monitoring import status_view
from aoi_adapters.monitoring.web import url_of
from aoi_adapters.terminal import ConfigPath, Version

app = terminal.application("Keeps battery sensors' data fresh on the least charge.")

_STATUS_ROWS = 20


@app.command()
def run(config: ConfigPath, version: Version = False) -> None:
    """Run the daemon. SIGHUP reloads the config; SIGTERM or Ctrl-C stops it."""
    from aoi_adapters.config import load_config
    from aoi_adapters.daemon import Daemon

    Daemon(load_config(config)).run()


@app.command()
def bridge(
    config: ConfigPath,
    device: Annotated[str, typer.Argument(metavar="DEVICE", help="The sink's serial port, such as /dev/ttyACM0.")],
    baud: Annotated[int, typer.Option(min=1, max=10**8, help="The serial port's speed.")] = 115200,
    url: guest.Url = None,
    username: guest.Username = None,
    password_file: guest.PasswordFile = None,
    version: Version = False,
) -> None:
    """Join a sink radio on a serial port to the broker. SIGHUP reloads the config."""
    from aoi_adapters.bridge.service import Bridge

    Bridge(config, lambda loaded: guest.access_of(loaded, url, username, password_file)).run(device, baud)


@app.command()
def check(config: ConfigPath, version: Version = False) -> None:
    """Validate a config, with the password and certificates that it names."""
    from aoi_adapters.bridge.sweep import window_warning
    from aoi_adapters.config import load_config

    loaded = load_config(config)
    _ = loaded.access(), loaded.state_dir  # each raises if what it names is missing
    for warning in filter(None, [*loaded.warnings, window_warning(loaded.plan)]):
        typer.echo(f"warning: {warning}", err=True)
    plan = loaded.plan
    if loaded.settings.lorawan:
        steered = sum(sensor.steering is not None for sensor in plan.sensors)
        typer.echo(f"{config}: ok. Cell {loaded.cell}: {len(plan.sensors)} LoRaWAN devices, {steered} of them steered.")
        return
    typer.echo(
        f"{config}: ok. Cell {loaded.cell}: {len(plan.sensors)} sensors, {plan.policy} policy; the limits need "
        f"at least {plan.least_rate.sum():.3g} of {plan.subchannels} subchannels a slot."
    )


@app.command()
def init(
    path: Annotated[Path, typer.Argument(help="Where to write it; - for standard output.")] = Path("cell.yaml"),
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="List the LoRaWAN devices in these saved events.")
    ] = None,
    server: Annotated[
        str | None, typer.Option(help="List the devices that are heard from this server: chirpstack or things-stack.")
    ] = None,
    seconds: Annotated[int, typer.Option(min=1, help="How long to listen. Ctrl-C ends it sooner.")] = 1800,
    application: Annotated[str | None, typer.Option(metavar="ID", help="Which one, if there are several.")] = None,
    url: Annotated[str | None, typer.Option(help="The server's broker. Default: mqtt://127.0.0.1:1883.")] = None,
    username: Annotated[str | None, typer.Option(help="Log in to it as this user.")] = None,
    password_file: guest.PasswordFile = None,
    version: Version = False,
) -> None:
    """Write a commented starter config, or one for your LoRaWAN devices. It never overwrites a file."""
    if events or server:
        from aoi_adapters.lorawan.starter import Login, starter_for

        if str(path) != "-" and (path.exists() or not path.parent.is_dir()):  # before half an hour of listening
            raise InputError(f"{path}: {'File exists' if path.exists() else 'No such directory'}")
        starter = starter_for(events, server, application, Login(url, username, password_file), seconds)
    elif application or url or username or password_file:
        raise InputError("--application, --url and the login go with --server or --events")
    else:
        starter = (importlib.resources.files("aoi_adapters") / "config/starter.yaml").read_text()
    if str(path) == "-":
        typer.echo(starter, nl=False)
        return
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(starter)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    typer.echo(f"Wrote {path}. Edit it, then try `aoictl check {path}` and `aoictl run {path}`.")


@app.command()
def status(
    config: Annotated[Path | None, typer.Argument(help="Find the daemon by this config's http.listen.")] = None,
    url: Annotated[str, typer.Option(help="The daemon's HTTP address.")] = "http://127.0.0.1:9650",
    watch: Annotated[bool, typer.Option("--watch", help="Refresh every second, until Ctrl-C.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print every sensor as JSON, one line a reading.")] = False,
    everyone: Annotated[bool, typer.Option("--all", help=f"Show all sensors, not the worst {_STATUS_ROWS}.")] = False,
    version: Version = False,
) -> None:
    """Show a running daemon's sensors, worst first."""
    if config:
        from aoi_adapters.config import load_config

        url = url_of(*load_config(config).listen)
    url = (url if "://" in url else f"http://{url}").rstrip("/").removesuffix("/status").removesuffix("/metrics")
    if not url.startswith(("http://", "https://")):
        raise InputError(f"--url: expected http://HOST:PORT, not {quoted(url)}")
    console = terminal.console()
    fullscreen = watch and console.is_terminal and not as_json

    def show(live: Live | None) -> None:
        fetched = status_view.fetch(url)
        if as_json:
            typer.echo(json.dumps(fetched))
        elif live:
            live.update(status_view.render(fetched, max(console.height - 5, 1)), refresh=True)
        else:
            console.print(status_view.render(fetched, None if everyone else _STATUS_ROWS))

    if not watch:
        show(None)
        return
    live = Live(console=console, screen=True, auto_refresh=False) if fullscreen else None
    with contextlib.suppress(KeyboardInterrupt), live or contextlib.nullcontext():
        while True:
            try:
                show(live)
            except UserError as error:  # keep watching through a restart
                if live:
                    live.update(Text(str(error), "red"), refresh=True)
                else:
                    typer.echo(f"error: {error}", err=True)
            time.sleep(1)


@app.command()
def schema(
    name: Annotated[
        str, typer.Argument(help="config-file, slot, csi, csi-batch, cmd, schedule, booking, update or config.")
    ],
    version: Version = False,
) -> None:
    """Print the JSON Schema of the config file or of a message."""
    from aoi_adapters import schemas

    if name not in schemas.TYPES:
        raise InputError(f"no schema {quoted(name)}; the choices are {', '.join(schemas.TYPES)}")
    typer.echo(schemas.schema_text(name), nl=False)

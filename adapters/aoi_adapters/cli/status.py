"""`aoictl status`."""

import contextlib
import json
import time
from pathlib import Path
from typing import Annotated

import typer
from rich.live import Live
from rich.text import Text

from aoi_adapters.cli import terminal
from aoi_adapters.cli.terminal import Version
from aoi_adapters.errors import InputError, UserError, quoted
from aoi_adapters.monitoring.web import url_of

_STATUS_ROWS = 20
_HEADING_LINES = 5  # around the rows, when there are no notes


def status(
    config: Annotated[Path | None, typer.Argument(help="Find the daemon by this config's http.listen.")] = None,
    url: Annotated[str, typer.Option(help="The daemon's HTTP address.")] = "http://127.0.0.1:9650",
    watch: Annotated[bool, typer.Option("--watch", help="Refresh every second, until Ctrl-C.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print every sensor as JSON, one line a reading.")] = False,
    everyone: Annotated[bool, typer.Option("--all", help=f"Show all sensors, not the worst {_STATUS_ROWS}.")] = False,
    version: Version = False,
) -> None:
    """Show a running daemon's sensors, worst first."""
    from aoi_adapters.cli import status_view  # late, as it loads numpy

    if config:
        from aoi_adapters.config import load_config

        url = url_of(*load_config(config, runs_policy=False).listen)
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
            rows = max(console.height - _HEADING_LINES, 1)
            live.update(status_view.render(fetched, rows, console.width), refresh=True)
        else:
            console.print(status_view.render(fetched, None if everyone else _STATUS_ROWS, console.width))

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

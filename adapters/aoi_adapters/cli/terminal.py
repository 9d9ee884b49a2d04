"""What both command lines share: errors without tracebacks, any locale, and `--version`."""

import importlib.metadata
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from typer.core import TyperGroup

from aoi_adapters import logs
from aoi_adapters.errors import UserError

EXIT_CODES = "Exit codes: 0 success, 1 failure at run time, 2 a bad file or argument."


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"aoi-controller {importlib.metadata.version('aoi-controller')}")
        raise typer.Exit


ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="The cell's YAML file.")]
Version = Annotated[
    bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
]


def _outgrow_the_locale() -> None:
    """Ids are Unicode, and they reach arguments, file names and output."""
    if sys.getfilesystemencoding() == "ascii" and os.environ.get("PYTHONUTF8") != "1":
        # Python can take names and arguments as UTF-8, of which ASCII is a part, but only from its start.
        os.execve(sys.executable, sys.orig_argv, os.environ | {"PYTHONUTF8": "1"})
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # as stderr does


class _Group(TyperGroup):
    def main(self, args: Sequence[str] | None = None, *others: Any, **options: Any) -> Any:
        if args is None:  # the process is ours
            _outgrow_the_locale()
        return super().main(args, *others, **options)

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except UserError as error:
            typer.echo(f"error: {error}", err=True)
            raise typer.Exit(error.exit_code) from None


def application(description: str) -> typer.Typer:
    # The matrices here are small, and BLAS threads would only fight the broker for the cores.
    # Commands import numpy late, which lets this take effect and keeps `--help` quick.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    app = typer.Typer(
        cls=_Group,
        help=description,
        epilog=EXIT_CODES,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    @app.callback()
    def main(version: Version = False) -> None:
        logs.configure()

    return app


def console(stderr: bool = False) -> Console:
    """Shows text as it is: an id such as `[red]` or `:smile:` is no markup. Piped lines are never wrapped."""
    plain = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not plain.is_terminal:
        plain.width = 400
    return plain

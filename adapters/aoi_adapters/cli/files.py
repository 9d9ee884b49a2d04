"""`aoictl files`."""

import importlib.resources
from collections.abc import Iterator
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Annotated

import typer

from aoi_adapters.cli.terminal import Version
from aoi_adapters.errors import InputError, quoted

_FOLDERS = ("deploy", "docs", "examples")  # pyproject.toml puts these in the wheel


def files(
    name: Annotated[str, typer.Argument(help="A file to print, or a folder to list, such as deploy/systemd.")] = "",
    to: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Copy them here, under the same paths.")] = None,
    version: Version = False,
) -> None:
    """List, print or copy the examples, the files for deployment, and the manual. It never overwrites a file."""
    shipped = {path: file for folder in _FOLDERS for path, file in _walk(folder, _root() / folder)}
    name = name.removeprefix("./").rstrip("/")
    chosen = {path: file for path, file in shipped.items() if not name or f"{path}/".startswith(f"{name}/")}
    if not chosen:
        raise InputError(f"there is no file {quoted(name)}; `aoictl files` lists them")
    if to:
        _copy(chosen, to)
    elif name in chosen:
        typer.echo(chosen[name].read_bytes(), nl=False)
    else:
        typer.echo("\n".join(chosen))


def _root() -> Traversable:
    checkout = Path(__file__).parents[3]
    return checkout if (checkout / "adapters/aoi_adapters").is_dir() else importlib.resources.files("aoi_files")


def _walk(path: str, entry: Traversable) -> Iterator[tuple[str, Traversable]]:
    if entry.is_file():
        yield path, entry
    elif entry.name != "__pycache__":
        for child in sorted(entry.iterdir(), key=lambda child: child.name):
            yield from _walk(f"{path}/{child.name}", child)


def _copy(chosen: dict[str, Traversable], folder: Path) -> None:
    try:
        missing = {path: file for path, file in chosen.items() if not (folder / path).exists()}
        for path in chosen.keys() - missing.keys():
            if (folder / path).read_bytes() != chosen[path].read_bytes():
                raise InputError(f"{folder / path}: another file has that name, so nothing was copied")
        for path, file in missing.items():
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_bytes(file.read_bytes())
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    typer.echo(f"Copied {len(missing)} of {len(chosen)} files to {folder.absolute()}")

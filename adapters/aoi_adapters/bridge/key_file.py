"""The file that holds a cell's key. No error here quotes what the file holds."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, BinaryIO, Literal

import msgspec

from aoi_adapters.bridge.cell_key import CellKey
from aoi_adapters.errors import InputError
from aoi_adapters.logs import log

_DRAFT_SUFFIX = ".aoictl-draft"


class _Contents(msgspec.Struct, forbid_unknown_fields=True):
    version: Literal[1]
    key: Annotated[str, msgspec.Meta(pattern="^[0-9a-f]{64}$", max_length=64)]
    revocations: dict[str, Annotated[int, msgspec.Meta(ge=0)]]


def key_path(config_path: Path) -> Path:
    """Where a cell's key is, unless --key-file says otherwise."""
    return config_path.with_suffix(".cell-key")


def read_key(path: Path) -> CellKey:
    try:
        data, mode = path.read_bytes(), path.stat().st_mode
    except OSError as error:
        raise InputError(f"cannot read the cell's key, {path}: {error.strerror}") from None
    try:
        contents = msgspec.json.decode(data, type=_Contents)
    except (ValueError, RecursionError):
        raise InputError(f"{path} is not a key file of version 1; restore it from a backup") from None
    if mode & 0o007:
        log.warning("any user can get at the cell's key; run `chmod 600` on it", file=str(path))
    return CellKey(bytes.fromhex(contents.key), contents.revocations)


def write_key(path: Path, key: CellKey) -> None:
    write_private(path, msgspec.json.encode(_Contents(1, key.secret.hex(), key.revocations)) + b"\n")


def write_private(path: Path, data: bytes) -> None:
    """With mode 600 from the first byte. After a crash, the file is the old one or the new one.

    The data is written to a file with no name, which vanishes if we are killed. Linux cannot link such a file over
    another, so a replacement has the draft's name between two system calls. `remove_drafts` clears up after that.
    """
    target = path.resolve()
    draft = _draft_of(target)
    try:
        with _folder_of(target) as folder:
            draft.unlink(missing_ok=True)
            name = draft if target.exists() else target
            try:
                with os.fdopen(os.open(target.parent, os.O_TMPFILE | os.O_WRONLY, 0o600), "wb") as file:
                    _fill(file, data, target)
                    os.link(f"/proc/self/fd/{file.fileno()}", name.name, dst_dir_fd=folder)
            except (OSError, AttributeError):  # FAT, NFS and systems other than Linux have no unnamed files
                name = draft
                with os.fdopen(os.open(draft, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600), "wb") as file:
                    _fill(file, data, target)
            name.replace(target)
            os.fsync(folder)
    except OSError as error:
        remove_drafts(path)
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def remove_drafts(path: Path) -> None:
    """Deletes what a killed write left beside this file, and the hidden folders that release 0.2 left in that case."""
    target = path.resolve()
    with contextlib.suppress(OSError):
        _draft_of(target).unlink()
    for folder in target.parent.glob(".aoictl-????????"):
        with contextlib.suppress(OSError):
            if not folder.is_symlink():
                (folder / "draft").unlink(missing_ok=True)
                folder.rmdir()


def _draft_of(target: Path) -> Path:
    return target.with_name(target.name + _DRAFT_SUFFIX)


def _fill(file: BinaryIO, data: bytes, target: Path) -> None:
    if os.geteuid() == 0 and target.exists():  # a bridge that could read the old file must read this one
        os.fchown(file.fileno(), target.stat().st_uid, target.stat().st_gid)
    file.write(data)
    file.flush()
    os.fsync(file.fileno())


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keeps two commands from each making a key, or from undoing each other's revocation."""
    with _folder_of(path.resolve()) as descriptor:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


@contextlib.contextmanager
def _folder_of(path: Path) -> Iterator[int]:
    try:
        descriptor = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise InputError(f"{path.parent}: {error.strerror}") from None
    try:
        yield descriptor
    finally:
        os.close(descriptor)

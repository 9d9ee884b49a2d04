"""The state directory, held by one daemon at a time. Every call here blocks on the disk."""

import fcntl
import os
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Self, TypeVar

import msgspec

from aoi_adapters.errors import InputError, UserError
from aoi_adapters.logs import log
from aoi_adapters.state import checkpoint
from aoi_adapters.state.checkpoint import Checkpoint, CorruptError, NewerVersionError

LEASE_VERSION = 1
# With no lease to go by, the last run may have gone far past its checkpoint. This covers a day of 10 ms slots.
_UNKNOWN_PROGRESS_SLOTS = 10_000_000

T = TypeVar("T")


class _Lease(msgspec.Struct):
    version: int
    next_slot: Annotated[int, msgspec.Meta(ge=0, le=2**53)]


def state_path(folder: Path) -> Path:
    return folder / "state.json"


def broker_url_path(folder: Path) -> Path:
    """Where a running daemon leaves its embedded broker's address, for `aoisim`."""
    return folder / "broker-url"


class Store:
    """The files in the state directory, which it locks for as long as it is entered."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.lost_state = False  # there was a checkpoint, but it was corrupt
        self._state_path, self._lease_path = state_path(folder), folder / "slots.json"

    def __enter__(self) -> Self:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._directory = os.open(self.folder, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            raise UserError(f"state.dir: cannot use {self.folder}: {error.strerror}") from None
        try:
            fcntl.flock(self._directory, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(self._directory)
            raise UserError(f"another daemon is already running on the state directory {self.folder}") from None
        return self

    def __exit__(self, *exception: object) -> None:
        os.close(self._directory)

    def load(self) -> tuple[Checkpoint | None, int]:
        """The last checkpoint, and the first slot number that no earlier run can have used."""
        corrupt: dict[Path, str] = {}
        saved = self._read(self._state_path, checkpoint.decode, corrupt)
        leased = self._read(self._lease_path, _decode_lease, corrupt)
        self.lost_state = self._state_path in corrupt
        _set_aside(corrupt)  # only now that neither file is a newer release's
        if saved is None:
            return None, leased or 0
        return saved, saved.next_slot + _UNKNOWN_PROGRESS_SLOTS if leased is None else max(leased, saved.next_slot)

    def read_file(self, name: str, decode: Callable[[bytes], T]) -> T | None:
        """Another file of state; None if it is missing or corrupt. `decode` raises as `checkpoint.decode` does."""
        corrupt: dict[Path, str] = {}
        content = self._read(self.folder / name, decode, corrupt)
        _set_aside(corrupt)
        return content

    def save(self, state: Checkpoint) -> None:
        self.save_file(self._state_path.name, checkpoint.pieces(state))

    def save_file(self, name: str, pieces: Iterable[bytes]) -> None:
        """After a crash at any moment, the file is the old one or the new one."""
        path = self.folder / name
        draft = path.with_suffix(".tmp")
        try:
            with draft.open("wb") as file:
                file.writelines(pieces)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        os.fsync(self._directory)

    def lease(self, next_slot: int) -> None:
        """Promise that this run stays below `next_slot`. One sector, overwritten, so a full disk takes it too."""
        file = os.open(self._lease_path, os.O_WRONLY | os.O_CREAT, 0o666)
        try:
            os.pwrite(file, msgspec.json.encode(_Lease(LEASE_VERSION, next_slot)).ljust(63) + b"\n", 0)
            os.fsync(file)
        finally:
            os.close(file)
        os.fsync(self._directory)

    def _read(self, path: Path, decode: Callable[[bytes], T], corrupt: dict[Path, str]) -> T | None:
        try:
            return decode(path.read_bytes())
        except FileNotFoundError:
            return None
        except CorruptError as error:
            corrupt[path] = str(error)
            return None
        except NewerVersionError as error:
            raise InputError(f"{path} {error}; it is untouched. Run the newer release, or move the file") from None
        except OSError as error:
            raise UserError(f"cannot read {path}: {error.strerror}") from None


def _set_aside(corrupt: dict[Path, str]) -> None:
    for path, cause in corrupt.items():
        aside = path.with_name(f"{path.name}.corrupt-{time.time_ns()}")
        try:
            path.rename(aside)
        except OSError as error:
            raise UserError(f"{path} is corrupt and cannot be set aside: {error.strerror}") from None
        log.error("a corrupt state file was set aside", file=str(aside), cause=cause)


def _decode_lease(data: bytes) -> int | None:
    if not data:  # killed between creating the file and writing it
        return None
    try:
        checkpoint.check_version(data, LEASE_VERSION)
        return msgspec.json.decode(data, type=_Lease).next_slot
    except (ValueError, RecursionError) as error:
        raise CorruptError(str(error)) from None

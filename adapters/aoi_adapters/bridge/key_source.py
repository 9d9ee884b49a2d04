"""Where the bridge gets the cell's key, at its start and on each reload."""

import os
from pathlib import Path

from aoi_adapters.bridge.cell_key import CellKey
from aoi_adapters.bridge.key_file import key_path, read_key

_CREDENTIAL = "cell-key"  # as deploy/systemd/aoictl-bridge@.service names it


class KeySource:
    """The key file, or the copy of it that systemd makes for a service whose user may not read the file itself."""

    def __init__(self, config_path: Path, named: Path | None) -> None:
        self.path = named or key_path(config_path)
        self._required = named is not None
        self._copy = _systemd_copy() if self.path == key_path(config_path) else None
        self._copied_version = self._version()

    def read(self) -> CellKey | None:
        """None for an open cell. Once a file has been named or found, its absence is an error."""
        self._required |= os.path.lexists(self.path)
        if not self._required:
            return None
        return read_key(self._copy if self._copy and self.path.exists() else self.path)

    def needs_restart(self) -> bool:
        """Whether the file has changed since systemd copied it, which it does only as the service starts."""
        return self._copy is not None and self._version() not in (self._copied_version, None)

    def _version(self) -> tuple[int, int] | None:
        try:
            status = self.path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_mtime_ns


def _systemd_copy() -> Path | None:
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    if folder and (copy := Path(folder, _CREDENTIAL)).exists():
        return copy
    return None

"""Earlier releases, from the repository's history."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

import pytest

RELEASE_0_1 = "2776abb"
RELEASE_0_2 = "a995d44"


def unpack(release, folder, *paths):
    archive = subprocess.run(["git", "archive", release, *paths], cwd=Path(__file__).parents[2], capture_output=True)
    if archive.returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs a clone with the history back to {release}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        for member in filter(tarfile.TarInfo.isfile, tar):
            (path := folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(tar.extractfile(member).read())
    return folder

import errno
import json
import os
import signal
import stat
import zlib
from pathlib import Path

import pytest
from intelhex import IntelHex
from typer.testing import CliRunner

from aoi_adapters.bridge.key_file import read_key, write_private
from aoi_adapters.cli.aoictl import app
from tests.adapters.bridge.sinks import SECTIONS

KEY_FILE = Path("cell.cell-key")
LONG_ID = "ü" * 114


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sensors = [*SECTIONS["sensors"], {"id": "sink", "max_mean_age_s": 15}, {"id": LONG_ID, "max_mean_age_s": 15}]
    Path("cell.yaml").write_text(json.dumps(SECTIONS | {"sensors": sensors}))
    IntelHex({0: 1, 1: 2}).write_hex_file("sink.hex")


def provision(*arguments):
    return CliRunner().invoke(app, ["provision", "cell.yaml", *arguments], catch_exceptions=False)


def key_in(path, address=0xFF000):
    return IntelHex(path).gets(address + 4, 16)


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def test_it_makes_the_cells_key_and_a_boards_record_that_only_their_owner_can_read():
    output = provision("kühlraum").output
    cell_key = read_key(KEY_FILE)
    secret = cell_key.sensor_key("test", "kühlraum").secret
    fields = b"AOI\x01" + secret + "test/kühlraum".encode().ljust(232, b"\0")
    assert IntelHex("kühlraum.hex").gets(0xFF000, 256) == fields + zlib.crc32(fields).to_bytes(4, "little")
    assert [stat.filemode(path.stat().st_mode) for path in (KEY_FILE, Path("kühlraum.hex"))] == ["-rw-------"] * 2
    assert "Back it up" in output
    assert [key for key in (secret, cell_key.secret) if key.hex() in output] == []
    assert set(files()) == {"cell.yaml", "sink.hex", "cell.cell-key", "kühlraum.hex"}


@pytest.mark.parametrize(
    ("radio", "ending"),
    [
        ({"subchannels": 15}, "000f7f00"),
        ({"max_power_dbm": -3.5}, "0010fc00"),
        ({"subchannels": 1, "max_power_dbm": 0}, "00010000"),
    ],
)
def test_the_band_and_the_power_go_at_the_end_of_the_names_padding(radio, ending):
    Path("cell.yaml").write_text(json.dumps(SECTIONS | {"radio": SECTIONS["radio"] | radio}))
    assert "provision it again" in " ".join(provision("s1").output.split())
    assert IntelHex("s1.hex").gets(0xFF000 + 20, 232) == b"test/s1".ljust(228, b"\0") + bytes.fromhex(ending)


def kill_a_write(path, before):
    """SIGKILL comes in place of this function of `os`."""
    if (child := os.fork()) == 0:
        setattr(os, before, lambda *_, **__: os.kill(os.getpid(), signal.SIGKILL))
        try:
            write_private(path, b"secret")
        finally:
            os._exit(0)
    assert os.waitpid(child, 0)[1] == signal.SIGKILL


def has_unnamed_files():
    try:
        os.close(os.open(".", os.O_TMPFILE | os.O_WRONLY))
    except OSError:
        return False
    return True


@pytest.mark.parametrize("before", ["fsync", "link"])
def test_a_write_that_is_killed_leaves_nothing(before):
    if not has_unnamed_files():
        pytest.skip("this file system has no unnamed files")
    provision("s1")
    kept = files()
    for path in (KEY_FILE, Path("new.cell-key")):
        kill_a_write(path, before)
    assert files() == kept


def test_the_next_run_deletes_drafts_and_an_older_releases_hidden_folders():
    provision("s1")
    kept = files()
    for folder, name in ((".aoictl-x1y2z3_4", "draft"), (".aoictl-settings", "notes")):
        Path(folder).mkdir()
        Path(folder, name).write_text("secret")
    Path("cell.cell-key.aoictl-draft").write_text("secret")
    provision("s1")
    assert {str(path) for path in Path().rglob("*")} - set(kept) == {".aoictl-settings", ".aoictl-settings/notes"}


def test_it_writes_to_a_file_system_that_cannot_link(monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EPERM, "as on FAT")

    monkeypatch.setattr(os, "link", refuse)
    provision("s1")
    provision("s1", "--revoke")
    assert read_key(KEY_FILE).revocations == {"s1": 1}
    assert set(files()) == {"cell.yaml", "sink.hex", "cell.cell-key", "s1.hex"}


def test_it_keeps_the_cells_key_and_gives_each_sensor_its_own():
    provision("s1")
    before = files()
    assert provision("s1").exit_code == 0
    assert files() == before
    provision("kühlraum")
    assert key_in("kühlraum.hex") != key_in("s1.hex")


def test_revoking_gives_the_sensor_a_new_key():
    provision("s1")
    old = key_in("s1.hex")
    assert "Reload the bridge" in provision("s1", "--revoke").output
    assert key_in("s1.hex") != old
    assert key_in("s1.hex") == read_key(KEY_FILE).sensor_key("test", "s1").secret


def test_the_record_joins_an_image_at_any_address():
    provision("s1", "--image", "sink.hex", "--address", "0x3F000", "--output", "board.hex", "--key-file", "other")
    assert IntelHex("board.hex").segments() == [(0, 2), (0x3F000, 0x3F100)]
    assert key_in("board.hex", 0x3F000) == read_key(Path("other")).sensor_key("test", "s1").secret


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["s9"], "has no sensor 's9'"),
        (["sink"], "would replace a file of another kind"),
        (["s1", "--output", "cell.yaml"], "would replace a file of another kind"),
        (["s1", "--output", "cell.cell-key"], "would replace a file of another kind"),
        (["s1", "--output", "nowhere/s1.hex"], "there is no folder nowhere"),
        (["s1", "--image", "cell.yaml"], "is not an Intel HEX file"),
        (["s1", "--image", "sensor.hex"], "No such file"),
        (["s1", "--image", "sink.hex", "--address", "0"], "already has data at 0x0"),
        (["s1", "--address", "top"], "--address: expected"),
        (["s1", "--revoke"], "no key to revoke"),
        (["s1", "--key-file", "cell.yaml"], "is not a key file"),
        ([LONG_ID], "too long for a board"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(arguments, cause):
    before = files()
    refused = provision(*arguments)
    assert refused.exit_code == 2
    assert cause in refused.output
    assert files() == before

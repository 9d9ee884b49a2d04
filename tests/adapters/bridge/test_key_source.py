import pytest
from structlog.testing import capture_logs

from aoi_adapters.bridge.cell_key import CellKey
from aoi_adapters.bridge.key_file import write_key
from aoi_adapters.bridge.key_source import KeySource
from aoi_adapters.errors import InputError

KEY = CellKey(bytes(range(32)), {"s1": 2})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cell.cell-key"


def source_of(path, named=None):
    return KeySource(path.with_name("cell.yaml"), named)


def test_a_cell_is_open_until_its_key_appears_and_never_again(path):
    source = source_of(path)
    assert source.read() is None
    write_key(path, KEY)
    assert source.read() == KEY
    path.unlink()
    with pytest.raises(InputError, match="No such file"):
        source.read()


def test_a_key_that_is_named_or_linked_must_be_there(path):
    with pytest.raises(InputError, match="No such file"):
        source_of(path, named=path).read()
    path.symlink_to("unmounted/key")
    with pytest.raises(InputError, match="No such file"):
        source_of(path).read()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("}}", "}"),
        ('"version":1', '"version":2'),
        ("1f", ""),
        ('1f"', '1f\\n"'),
        ("revocations", "revoked"),
        (":2}", ":-1}"),
    ],
)
def test_a_damaged_key_file_is_refused_without_being_quoted(path, old, new):
    write_key(path, KEY)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match="not a key file of version 1") as error:
        source_of(path).read()
    assert KEY.secret.hex()[:8] not in str(error.value)


def test_a_key_that_anyone_can_read_is_warned_of(path):
    write_key(path, KEY)
    path.chmod(0o644)
    with capture_logs() as logs:
        source_of(path).read()
    assert "chmod 600" in logs[0]["event"]


def test_a_service_reads_systemds_copy_and_must_restart_when_the_file_changes(path, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(path.parent))
    path.with_name("cell-key").write_text("none")
    before_any_key = source_of(path)
    assert before_any_key.read() is None

    path.write_text("only root can read this")
    assert before_any_key.needs_restart()
    write_key(path.with_name("cell-key"), KEY)
    source = source_of(path)
    assert source.read() == KEY
    assert not source.needs_restart()
    write_key(path, KEY.with_revoked("s1"))
    assert source.needs_restart()

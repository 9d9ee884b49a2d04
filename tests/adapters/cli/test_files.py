from pathlib import Path

from aoi_adapters.cli.aoictl import app
from tests.adapters.cli.test_aoictl import invoke

ROOT = Path(__file__).parents[3]
UNIT = "deploy/systemd/aoictl@.service"


def test_a_file_is_printed_and_a_folder_is_listed():
    assert invoke(app, "files", UNIT).stdout == (ROOT / UNIT).read_text()
    assert invoke(app, "files", "deploy/systemd/").stdout.split() == ["deploy/systemd/aoictl-bridge@.service", UNIT]


def test_every_file_that_is_listed_can_be_copied(tmp_path):
    invoke(app, "files", "--to", tmp_path)
    listed = invoke(app, "files").stdout.split()
    assert "examples/battery.yaml" in listed
    for name in listed:
        assert (tmp_path / name).read_bytes() == (ROOT / name).read_bytes(), name


def test_an_edited_copy_is_not_overwritten(tmp_path):
    invoke(app, "files", UNIT, "--to", tmp_path)
    (tmp_path / UNIT).write_text("mine")
    assert "nothing was copied" in invoke(app, "files", "deploy", "--to", tmp_path).output
    assert [path.read_text() for path in tmp_path.rglob("*") if path.is_file()] == ["mine"]


def test_a_name_outside_the_shipped_folders_is_refused():
    result = invoke(app, "files", "deploy/../pyproject.toml")
    assert (result.exit_code, result.output) == (
        2,
        "error: there is no file 'deploy/../pyproject.toml'; `aoictl files` lists them\n",
    )

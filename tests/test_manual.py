"""The manual's links lead somewhere, and its configs are valid."""

import json
import re
import subprocess
import textwrap
from pathlib import Path

import pytest
import yaml

from aoi_adapters.cli.aoictl import app
from tests.adapters.cli.test_aoictl import invoke

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
CONFIGS = {
    f"{page.relative_to(ROOT)}-{number}": block
    for page in PAGES
    for number, block in enumerate(re.findall(r"```yaml\n(.*?)```", page.read_text(), re.DOTALL), 1)
    if not block.startswith("- alias")  # Home Assistant's own
}
EXAMPLES = sorted(ROOT.glob("examples/*.yaml"))


def prose_of(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links_of(page):
    """Each local link as it is written, with its file and its anchor."""
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose_of(page)):
        path, _, anchor = link.partition("#")
        yield link, (page.parent / path).resolve() if path else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_to_a_file_and_a_heading(page):
    broken = [
        link for link, to, anchor in links_of(page) if not to.exists() or (anchor and anchor not in anchors_of(to))
    ]
    assert broken == []


def test_the_contents_list_every_page():
    contents = ROOT / "docs/README.md"
    assert set(ROOT.glob("docs/**/*.md")) - {to for _, to, _ in links_of(contents)} == {contents}


def test_every_page_that_the_source_names_exists():
    folders = ["controller", "adapters", "simulator", "benchmarks", "deploy", "examples", "firmware/src"]
    named = subprocess.check_output(["grep", "-rIhoE", r"docs/[a-z0-9/-]+\.md", *folders], cwd=ROOT, text=True).split()
    assert [name for name in named if not (ROOT / name).exists()] == []


@pytest.mark.parametrize("name", CONFIGS)
def test_every_config_passes_check_with_no_warning(tmp_path, name):
    (tmp_path / "ha-password").write_text("secret")
    (path := tmp_path / "cell.yaml").write_text(completed(name, CONFIGS[name]))
    checked = invoke(app, "check", path)
    assert (checked.exit_code, checked.stderr) == (0, "")


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_every_example_passes_check_with_no_warning(path):
    checked = invoke(app, "check", path)
    assert (checked.exit_code, checked.stderr) == (0, "")


def completed(name, block):
    """A block that shows only some keys is put into one of the examples."""
    keys = yaml.safe_load(textwrap.dedent(block))
    if "cell" in keys:
        return block
    example = yaml.safe_load(
        (ROOT / "examples" / ("lorawan.yaml" if "lorawan" in name else "battery.yaml")).read_text()
    )
    if block.startswith(" "):
        example["lorawan"] |= keys
        return json.dumps(example)
    return json.dumps(example | keys)

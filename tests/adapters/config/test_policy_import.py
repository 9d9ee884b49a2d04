import sys

import pytest

from aoi_adapters.config import load_config
from aoi_adapters.errors import InputError

CELL = "cell: c\nradio: {subchannels: 1, bandwidth_hz: 1e5, packet_bytes: 9}\nsensors: [{id: a, max_mean_age: 4s}]\n"
KEEPER = "class Keeper:\n    def __init__(self, **options): self.options = options\n    def worth_w(self, slot): ...\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())

    def load(policy, source=KEEPER, module="mine", **options):
        (tmp_path / f"{module}.py").write_text(source)
        (tmp_path / "cell.yaml").write_text(f"{CELL}policy: {policy}")
        return load_config(tmp_path / "cell.yaml", **options)

    return load


def test_options_are_what_they_look_like_and_each_cell_gets_its_own(load):
    options = "{a: 2, b: 4e3, c: '2', d: 0012, e: no, f: [1.5, x], g: {h: ~}}"
    source = load(f"{{name: 'mine:Keeper', options: {options}}}").plan.policy_source
    source.build().options["f"].clear()
    expected = {"a": 2, "b": 4000.0, "c": "2", "d": "0012", "e": False, "f": [1.5, "x"], "g": {"h": None}}
    assert repr(source.build().options) == repr(expected)


def test_a_file_is_read_afresh_and_hides_no_module_of_the_same_name(load):
    for number in (1, 2):
        source = f"import random\n{KEEPER}    edition = random.choice([{number}])"
        assert load("{name: 'random:Keeper'}", source, "random").plan.policy_source.build().edition == number


def test_an_installed_module_is_found(load):
    assert load("{name: 'unittest.mock:Mock', options: {weight: 2}}").plan.policy_source.build().weight == 2


@pytest.mark.parametrize(
    ("policy", "source", "cause"),
    [
        ("{name: dppp}", "", "did you mean dpp"),
        ("{name: 'mine.py:Keeper'}", "", "no folder and no .py"),
        ("{name: 'absent:Keeper'}", "", "no module absent is installed, or in /"),
        ("{name: 'mine:keper'}", KEEPER, "no class keper; did you mean Keeper"),
        ("{name: 'mine:Keeper'}", "\nimport absent", r"No module named 'absent' \(.*mine.py, line 2\)"),
        ("{name: 'mine:Keeper'}", "class Keeper", r"SyntaxError.*mine.py, line 1"),
        ("{name: 'mine:Keeper'}", "raise SystemExit", "SystemExit"),
        ("{name: 'mine:Keeper'}", "class Keeper: ...", "has no method worth_w"),
        ("{name: 'mine:K', options: {w: 1}}", "def K(v): ...", "from policy.options: TypeError.*'w'"),
        ("{name: 'mine:Keeper', options: {w: 0,5}}", KEEPER, "write decimals with a point"),
        ("{name: 'mine:Keeper', options: [1]}", KEEPER, "expected `key: value`"),
    ],
)
def test_a_policy_that_cannot_run_refuses_the_config_with_the_cause(load, policy, source, cause):
    with pytest.raises(InputError, match=f"cell.yaml:4: policy.*{cause}"):
        load(policy, source)


def test_a_tool_that_decides_nothing_runs_no_code(load):
    assert load("{name: 'mine:Keeper'}", "1 / 0", runs_policy=False).plan.policy == "mine:Keeper"


def test_a_built_in_name_may_be_in_any_case_and_takes_no_options(load):
    assert load("{name: Fixed, options: {a: 1}}").warnings == ["policy.options has no effect on the fixed policy"]

import json

import pytest
from typer.testing import CliRunner

from aoi_adapters.bridge.window import window_warning
from aoi_adapters.cli.aoictl import app
from tests.adapters.bridge.sinks import SECTIONS, config_of

SLEEPY = [{"id": "s1", "max_mean_age_s": 15}, {"id": "s2", "max_mean_age_s": 900}]


def invoke(tmp_path, command, *arguments, **sections):
    (tmp_path / "cell.yaml").write_text(json.dumps(SECTIONS | sections))
    return CliRunner().invoke(app, [command, str(tmp_path / "cell.yaml"), *arguments], catch_exceptions=False)


def test_check_warns_of_drift_and_its_advice_cures_it(tmp_path):
    checked = invoke(tmp_path, "check", sensors=SLEEPY)
    assert checked.exit_code == 0
    for part in ("windows of 62.5 ms", "'s2' needs 5.8 ms", "288.0 ms for clock drift", "slot.duration_s of 4.71"):
        assert part in checked.output
    assert window_warning(config_of(sensors=SLEEPY, slot={"clock": "gateway", "duration_s": 4.71}).plan) is None


def test_a_packet_longer_than_its_window_is_warned_of():
    assert "and 1 more" in window_warning(config_of(radio=SECTIONS["radio"] | {"profile": "sx1262-sf7"}).plan)


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"sensors": SLEEPY, "slot": {"clock": "timer"}},
        {"sensors": SLEEPY, "radio": SECTIONS["radio"] | {"wakes": "to_report"}},
    ],
    ids=["fits", "another clock", "nobody is booked"],
)
def test_a_cell_that_fits_or_has_no_sink_is_not_warned(sections):
    assert window_warning(config_of(**sections).plan) is None


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"slot": {"clock": "timer"}}, "slot.clock: must be `gateway`"),
        ({"slot": {"clock": "gateway", "duration_s": 0.01}}, "slot.duration_s"),
        ({"radio": SECTIONS["radio"] | {"wakes": "every_slot"}}, "wakes: to_send"),
        ({"radio": SECTIONS["radio"] | {"subchannels": 17}}, "at most 16"),
        ({"sensors": [{"id": one, "max_mean_age_s": 15} for one in ("plumless", "buckeroo")]}, "the same address"),
    ],
)
def test_the_bridge_refuses_a_cell_that_no_sink_can_serve(tmp_path, sections, cause):
    refused = invoke(tmp_path, "bridge", str(tmp_path / "sink"), **sections)
    assert refused.exit_code == 2
    assert cause in refused.output

import json

import pytest
from typer.testing import CliRunner

from aoi_adapters.cli.aoictl import app
from tests.adapters.bridge.sinks import SECTIONS


def invoke(tmp_path, command, *arguments, **sections):
    (tmp_path / "cell.yaml").write_text(json.dumps(SECTIONS | sections))
    return CliRunner().invoke(app, [command, str(tmp_path / "cell.yaml"), *arguments], catch_exceptions=False)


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

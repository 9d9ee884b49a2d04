"""What `aoictl check` says of each LoRaWAN device."""

import pytest

from aoi_adapters.cli.steering_notes import steering_notes
from aoi_adapters.state.checkpoint import Checkpoint, encode
from aoi_adapters.state.wall_clock import Moment
from tests.lorawan import EUI, Lone, config


@pytest.mark.parametrize(
    ("budget_so_far", "options", "note"),
    [
        (None, {}, "will be asked for up to 58 min, and for less if it loses frames."),
        (0, {}, "58 min at most. Its first interval is 10 min, so steering slows it 5.7-fold."),
        (2, {"restore_intervals": True}, "will be asked for its first interval, 600 s."),
        (0, {"restore_intervals": True}, "will be asked for nothing"),
        (2, {"downlinks_per_day": 0}, "keeps the interval that it was steered to"),
    ],
)
def test_each_device_is_told_of_by_the_config_and_the_saved_state(tmp_path, budget_so_far, options, note):
    if budget_so_far is not None:
        device = Lone(downlinks_per_day=budget_so_far)
        device.send(30)
        (tmp_path / "state.json").write_bytes(encode(Checkpoint(Moment.now(), 0, device.cell.saved_state())))
    (line,) = steering_notes(config(sections={"state": {"dir": str(tmp_path)}}, **options))
    assert EUI in line
    assert note in line

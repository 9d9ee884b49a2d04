"""What `aoictl check` says of each LoRaWAN device."""

from pathlib import Path

import pytest

from aoi_adapters.cli.steering_notes import steering_notes
from aoi_adapters.state.checkpoint import Checkpoint, encode
from aoi_adapters.state.wall_clock import Moment
from tests.lorawan import EUI, OTHER_EUI, Lone, config

RELEASED = Path(__file__).parents[1] / "state/released"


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


def test_devices_that_an_earlier_release_steered_are_restored_if_its_state_allows():
    sensors = [{"id": one, "max_mean_age": "30m", "model": "milesight-em300"} for one in (EUI, OTHER_EUI.lower())]
    sections = {"state": {"dir": str(RELEASED / "a995d44-lorawan-steered")}, "sensors": sensors}
    assert steering_notes(config(sections=sections, restore_intervals=True)) == [
        f"  {EUI} (Shed) cannot be restored, because its first interval is unknown; give it first_interval_s.",
        f"  {OTHER_EUI} (Shed) will be asked for its first interval, 600 s.",
    ]

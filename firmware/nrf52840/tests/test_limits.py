"""The config's band and power bind every frame of both images."""

import pytest

from .kits import Kits
from .relay_host import RelayHost


@pytest.mark.parametrize(("subchannels", "max_power_dbm", "level_dbm"), [(15, 0, 0), (4, -5, -8), (15, 7.5, 7)])
def test_through_joining_an_outage_and_a_reset_of_the_sink(tmp_path, subchannels, max_power_dbm, level_dbm):
    kits = Kits(tmp_path)
    kits.set_radio(subchannels=subchannels, max_power_dbm=max_power_dbm)
    sensor, host = kits.add_sensor("s1"), RelayHost(kits)
    host.book("s1", every_slots=3, attempts=[(0, 3, 8)])  # the board must not obey this power

    def deliver():
        host.updates.clear()
        host.run_until(lambda: any("booking" in update for update in host.updates), within_s=60)

    deliver()
    kits.sink.switch_off()
    host.run_for(60)
    kits.sink.reset()
    deliver()
    kits.sink.reset()
    deliver()
    assert {frame.channel for frame in kits.air.frames} == set(range(11, 11 + subchannels))
    for chip in (sensor, kits.sink):
        assert {frame.dbm for frame in kits.air.frames_of(chip)} == {level_dbm}


def test_a_reload_changes_the_sinks_power_at_once_either_way(tmp_path):
    kits = Kits(tmp_path)
    kits.add_sensor("s1")
    for max_power_dbm in (8, -12, 4):
        kits.set_radio(max_power_dbm=max_power_dbm)
        host = RelayHost(kits)
        host.book("s1", every_slots=1)
        host.run_for(0.03)
        kits.air.frames.clear()
        host.run_for(4)
        assert {frame.dbm for frame in kits.air.frames_of(kits.sink)} == {max_power_dbm}

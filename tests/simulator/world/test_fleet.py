import numpy as np
import pytest

from aoi_controller.events import Grant, Update
from aoi_simulator.world.channels import Replay
from aoi_simulator.world.faults import Faults
from aoi_simulator.world.fleet import Fleet
from tests import cells

NEEDED_DBM = 10 * np.log10((2 ** (4800 / 180e3) - 1) * 180e3) - 174 + 120  # at -120 dB, in 1 s


def begun(**limits):
    fleet = Fleet(cells.plan(1, 2, limits=limits), Replay(np.array([[[-120, np.nan]]])))
    fleet.begin(0)
    return fleet


@pytest.mark.parametrize(("subchannel", "spare_db", "lost"), [(0, 0.001, False), (0, -0.001, True), (1, 50, True)])
def test_physics_decides_whether_a_packet_arrives(subchannel, spare_db, lost):
    fleet = begun(sample_energy_j=1e-3)
    assert fleet.obey(0, Grant(0, [subchannel], [NEEDED_DBM + spare_db])) == Update(0, 0, lost)
    assert fleet.result().sensors["s1"].energy_j == pytest.approx(10 ** ((NEEDED_DBM + spare_db) / 10 - 3) + 1e-3)


@pytest.mark.parametrize(
    "limits", [{"max_power_dbm": 3}, {"min_power_dbm": 2}, {"power_step_db": 2}, {"max_subchannels": 1}]
)
def test_a_command_outside_the_radios_range_is_refused(limits):
    fleet = begun(**limits)
    assert fleet.obey(0, Grant(0, [0, 1], [1.0, 1.0])).lost
    assert (fleet.result().sensors["s1"].refused, fleet.result().mean_power_w) == (1, 0)


def test_a_command_for_another_slot_is_ignored():
    assert begun().obey(1, Grant(0, [0], [0.0])) is None


def test_the_channel_is_the_papers_and_seeded():
    gain = 10 ** (cells.gains_db(3000, 2, 4) / 10)
    assert gain.mean(axis=(0, 2)) == pytest.approx(0.5 * np.array([170.0, 440.0]) ** -6, rel=0.03, abs=0)
    assert (cells.gains_db(3, 2, 2, seed=1) == cells.gains_db(3, 2, 2, seed=1)).all()
    assert (cells.gains_db(3, 2, 2, seed=1) != cells.gains_db(3, 2, 2, seed=2)).all()


def test_a_correlated_channel_has_its_correlation_from_slot_to_slot():
    gain = 10 ** (cells.gains_db(5000, 1, 4, correlation=0.9) / 10)
    assert np.corrcoef(gain[1:].ravel(), gain[:-1].ravel())[0, 1] == pytest.approx(0.9**2, abs=0.03)


def test_faults_are_parsed_and_typos_named():
    parsed = Faults.parse(["update-loss=0.2", "report_every=3", "dead=aa:bb:5:9"])
    assert parsed == Faults(update_loss=0.2, report_every=3, dead=(("aa:bb", 5, 9),))
    for setting, cause in (("updat_loss=1", "try update_loss"), ("update_loss=20", "from 0 to 1"), ("dead=s1", "ID:")):
        with pytest.raises(ValueError, match=cause):
            Faults.parse([setting])

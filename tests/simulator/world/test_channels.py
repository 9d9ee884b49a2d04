from dataclasses import replace

import numpy as np
import pytest

from aoi_simulator.channel_model import REFERENCE_DISTANCES_M, ChannelModel
from aoi_simulator.scenario import Scenario
from aoi_simulator.world import placement
from aoi_simulator.world.channels import Indoor, Rayleigh, Replay
from tests import cells
from tests.simulator import sleepers


def test_the_indoor_channel_has_its_path_loss_spread_and_memory():
    channel = Indoor(np.full(300, 10.0), 8, seed=0)
    now, next_slot, later = (channel.gain_db(slot) for slot in (0, 1, 20_000))
    assert (now.mean(), now.std()) == pytest.approx((-70, (4**2 + 2.5**2 + 3**2 + 2**2) ** 0.5), abs=0.5)
    assert (next_slot - now).std() == pytest.approx(2 * 2**0.5, abs=0.2)
    assert (later - now).std() == pytest.approx((2 * (2.5**2 + 3**2 + 2**2)) ** 0.5, abs=0.5)


def test_an_indoor_link_is_the_same_however_it_is_reached():
    one, again, other = (Indoor(np.array([10.0, 50.0]), 4, seed) for seed in (1, 1, 2))
    again.gain_db(5)
    assert one.link_db(10**7, 1, 2) == again.gain_db(10**7)[1, 2] != other.link_db(10**7, 1, 2)


def test_a_radio_with_a_sensitivity_is_indoors_unless_told_otherwise():
    real, ideal = sleepers.plan("to_send"), cells.plan(1, 2)
    assert [type(Scenario().channel(plan)) for plan in (real, ideal)] == [Indoor, Rayleigh]
    assert isinstance(Scenario(model=ChannelModel.RAYLEIGH).channel(real), Rayleigh)
    assert isinstance(Scenario(model=ChannelModel.INDOOR).channel(ideal), Indoor)


@pytest.mark.parametrize("sensitivity_dbm", [-70, -130])
@pytest.mark.parametrize("model", ChannelModel)
def test_by_default_every_sensor_is_within_reach(model, sensitivity_dbm):
    plan = sleepers.plan(*["to_send"] * 5, sensitivity_dbm=sensitivity_dbm)
    assert placement.out_of_reach(plan, Scenario(model=model).channel(plan), 100) == []


@pytest.mark.parametrize("limits", [None, {"max_power_dbm": 20}])
def test_a_radio_that_reaches_them_keeps_the_reference_distances(limits):
    assert tuple(placement.rayleigh_distances_m(cells.plan(2, limits=limits))) == REFERENCE_DISTANCES_M


def test_whether_a_weak_sensor_is_out_of_reach_depends_on_its_limit():
    plan, channel = sleepers.plan(*["to_send"] * 3), Replay(np.array([[[-60.0] * 4, [-100.5] * 4, [np.nan] * 4]]))
    tight = replace(plan, sensors=tuple(replace(one, limit_slots=2) for one in plan.sensors))
    assert [placement.out_of_reach(one, channel, 5) for one in (plan, tight)] == [["s3"], ["s2", "s3"]]

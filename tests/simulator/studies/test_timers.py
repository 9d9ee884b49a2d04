import numpy as np
import pytest

from aoi_simulator.studies import battery
from tests.simulator import sleepers


def play(name, *gain_db, **radio):
    return battery.play_timer(name, sleepers.plan("to_send", limit=8, **radio), np.tile(gain_db, (900, 1, 1)))


@pytest.mark.parametrize(("name", "packet_uc"), [("full_power", 70), ("adr", 30), ("best_fixed", 30)])
def test_on_a_strong_channel_a_timer_sends_once_a_period_at_its_level(name, packet_uc):
    outcome = play(name, *[-60.0] * 4)
    assert outcome.worst_age == pytest.approx(1, abs=0.002)
    assert outcome.radio_current_ua == pytest.approx(packet_uc / 15, rel=0.04)


def test_adr_keeps_its_margin_where_the_best_setting_needs_none():
    adr, best = (play(name, *[-80.5] * 4).radio_current_ua for name in ("adr", "best_fixed"))
    assert adr == pytest.approx(70 / 15, rel=0.03)
    assert best == pytest.approx((30 + 0.028 * 70) / 15, rel=0.03)


def test_retries_are_paid_for_and_the_period_shortens_to_keep_the_limit():
    outcome = play("full_power", -60.0, -60.0, np.nan, np.nan)
    assert outcome.worst_age == pytest.approx(1, abs=0.005)
    assert outcome.radio_current_ua == pytest.approx(2 * 70 / 14.87, rel=0.03)


def test_the_best_setting_finds_the_one_good_subchannel():
    assert play("best_fixed", -95.0, np.nan, -60.0, -90.0).radio_current_ua == pytest.approx(30 / 15, rel=0.02)


def test_a_costly_sample_is_resent_and_not_retaken():
    by_use = play("full_power", -60.0, -60.0, np.nan, np.nan, sample_energy_j=3e-3).current_ua_by_use
    assert (by_use["exchanges"] / 10) / (by_use["samples"] / 1000) == pytest.approx(2, rel=0.05)

import numpy as np
import pytest

from aoi_simulator.studies import battery
from aoi_simulator.studies.timers.rules import StickyTimer
from tests.simulator import sleepers


def play(name, *gain_db, **radio):
    return battery.play_timer(name, sleepers.plan("to_send", limit=8, **radio), np.tile(gain_db, (900, 1, 1)))


@pytest.mark.parametrize(("name", "packet_uc"), [("full_power", 70), ("adr", 30), ("sticky", 30), ("best_fixed", 30)])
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


def test_the_sticky_timer_stays_on_the_subchannel_that_worked():
    outcome = play("sticky", np.nan, np.nan, -60.0, np.nan)
    assert outcome.radio_current_ua == pytest.approx((59 * 30 + 4 * 70) / 900, rel=0.02)


@pytest.mark.parametrize(("gain_db", "packet_uc"), [(-80.5, 30 + 0.028 * 70), (-93.0, 70 / 0.89)])
def test_the_sticky_timer_is_given_the_target_that_costs_least(gain_db, packet_uc):
    assert play("sticky", *[gain_db] * 4).radio_current_ua == pytest.approx(packet_uc / 15, rel=0.04)


def test_the_sticky_timer_smooths_its_readings_and_starts_afresh_on_another_subchannel():
    timer, first = StickyTimer(sleepers.RADIO, target_margin_db=np.array([10.0])), np.array([0])

    def level_after(subchannel, gain_db):
        timer.learn(np.array([True]), np.array([subchannel]), np.array([gain_db]))
        return timer.choose(first, first)[0].item()

    assert level_after(2, -77.0) == 0
    assert level_after(2, -86.0) == 0  # the smoothed gain is -79.7
    assert level_after(2, -86.0) == 1
    assert level_after(3, -79.0) == 0


def test_a_costly_sample_is_resent_and_not_retaken():
    by_use = play("full_power", -60.0, -60.0, np.nan, np.nan, sample_energy_j=3e-3).current_ua_by_use
    assert (by_use["exchanges"] / 10) / (by_use["samples"] / 1000) == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(("loss", "period"), [(0.0, 15), (0.2, 13.1)])
def test_a_timer_starts_just_early_enough_to_keep_a_deadline(loss, period):
    plan = sleepers.plan("to_send", limit=100, max_age=15)
    outcome = battery.play_timer("full_power", plan, np.full((900, 1, 4), -60.0), loss=loss)
    assert outcome.stale_share <= 0.0012
    assert (outcome.peak_age_slots == 15) if not loss else (outcome.stale_share > 0.0005)
    assert outcome.radio_current_ua == pytest.approx(70 / (1 - loss) / (period + loss / (1 - loss)), rel=0.03)

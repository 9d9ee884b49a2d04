"""Which interval a LoRaWAN device is asked for, and when."""

import numpy as np
import pytest

from aoi_controller.accounting.health_monitor import Health
from tests.lorawan import Lone, config

DAY_S = 86400


def test_a_clean_device_is_asked_early_for_nearly_twice_its_limit_and_then_left_alone():
    device = Lone(limit_s=1800)
    device.send(20)
    assert len(device.asked) == 1
    device.send(1000)
    assert len(device.asked) <= 3
    assert 3300 < device.asked[-1][1] < 3600


def test_watching_and_devices_with_no_model_are_never_asked():
    for device in (Lone(downlinks_per_day=0), Lone(model=None)):
        device.send(50, 7200)
        assert device.asked == []
        assert device["over_limit"]
        assert device["online"]


@pytest.mark.parametrize("budget", [1, 2, 3])
def test_the_budget_holds_through_restarts_that_claim_a_day_of_downtime(budget):
    device = Lone(downlinks_per_day=budget)
    for _ in range(8):
        device.send(12, 60)
        device.restart(DAY_S)
    assert len(device.asked) == budget


def test_a_smaller_budget_counts_what_was_sent_under_the_larger():
    device = Lone(downlinks_per_day=3)
    device.send(60, 60)
    device.restart(1, config(downlinks_per_day=2).plan)
    device.send(100, 600)
    assert len(device.asked) == 3


def test_a_command_that_waited_a_week_counts_when_it_goes_on_the_air():
    device = Lone(downlinks_per_day=1)
    device.send(10, 600)
    device.send(1, 600, frames=1008)
    device.send(140, 600)
    assert len(device.asked) == 1


def test_a_deaf_device_is_flagged_asked_less_often_and_never_given_up():
    device = Lone()
    device.send(1200, 1800)
    assert device["health"] == Health.UNRESPONSIVE
    assert 3.9 < np.diff([time_s for time_s, _ in device.asked])[-1] / DAY_S < 4.1
    assert device["recent_mean_age_slots"] == pytest.approx(9000, rel=0.01)
    device.send(6)
    assert device["health"] == Health.OK


def test_our_own_downtime_is_not_taken_for_loss():
    device = Lone()
    device.send(300)
    asked = list(device.asked)
    device.restart(1)
    device.send(1, frames=12)
    device.send(100)
    assert device.asked == asked


@pytest.mark.parametrize(
    ("options", "airtime_s", "least_s"),
    [
        ({}, 0.05, 60),
        ({}, 1.483, 149),
        ({"duty_cycle": 0.001}, 0.25, 250),
        ({"min_interval_s": 300}, 0.05, 300),
        ({"min_interval_s": 300, "sensor": {"min_interval_s": 90}}, 0.05, 90),
    ],
)
def test_a_limit_below_the_least_interval_gets_that_interval_and_a_flag(options, airtime_s, least_s):
    device = Lone(limit_s=20, **options)
    device.send(40, airtime_s=airtime_s)
    assert ([interval_s for _, interval_s in device.asked], device["health"]) == ([least_s], Health.UNREACHABLE)


def test_intervals_are_whole_units_within_the_models_range():
    minutes = {"port": 3, "value_bytes": 1, "byte_order": "big", "unit_s": 60, "min_interval_s": 60}
    for limit_s, interval_s in [(500, 840), (50_000, 15_000)]:
        device = Lone(limit_s=limit_s, model="own", models={"own": minutes | {"max_interval_s": 15_030}})
        device.send(10)
        assert device.asked[0][1] == interval_s


def test_a_device_with_no_steady_interval_is_never_asked_and_is_not_silent_between_its_events():
    door = Lone(limit_s=15)
    for _ in range(20):
        door.send(1, DAY_S / 2)
        door.send(1, 15)
    door.wait(DAY_S / 2)
    assert door.asked == []
    assert door["health"] == Health.OK


def test_commands_that_we_dropped_are_not_held_against_the_device_and_are_made_again():
    device = Lone()
    for _ in range(150):
        made = len(device.asked)
        device.send(1, 1200)
        if len(device.asked) > made:
            device.cell.lorawan.withdraw(0)
        assert device["health"] == Health.OK
    assert len(device.asked) == 4  # its budget for two days
    assert np.isnan(device["asked_interval_s"])

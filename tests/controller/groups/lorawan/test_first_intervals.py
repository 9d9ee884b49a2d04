"""Steering can be undone."""

from dataclasses import replace

import numpy as np
import pytest

from aoi_controller.accounting.health_monitor import Health
from aoi_controller.events import IntervalChange
from tests.lorawan import Lone

NEW_COLUMNS = ("first_interval_s", "kept_interval_s", "uplinks_to_settle")


def steered(first_s=604, uplinks=40):
    device = Lone()
    device.send(10, first_s)
    device.send(uplinks)
    assert device["interval_s"] > 3000
    return device


def changes(device):
    return [finding.change for finding in device.cell.lorawan.take_findings()]


def asked_in(device, uplinks, every_s=None):
    made = len(device.asked)
    device.send(uplinks, every_s)
    return [interval_s for _, interval_s in device.asked[made:]]


def as_an_earlier_release_saved_it(device):
    saved = device.cell.saved_state()
    return replace(saved, columns={key: values for key, values in saved.columns.items() if key not in NEW_COLUMNS})


@pytest.mark.parametrize(("measured_s", "set_s"), [(604, 600), (90.4, 90), (77.2, 77), (1265, 1260), (7260, 7200)])
def test_the_first_interval_is_the_round_one_that_the_timer_was_set_to(measured_s, set_s):
    device = steered(measured_s)
    device.restart(60)
    assert device["first_interval_s"] == set_s


@pytest.mark.parametrize("options", [{}, {"downlinks_per_day": 0}, {"min_interval_s": 900}])
def test_a_device_is_restored_with_one_command_and_then_left_alone_whatever_it_does(options):
    device = steered(uplinks=400)
    device.reload(restore_intervals=True, **options)
    assert asked_in(device, 30) == [600]
    assert changes(device) == [IntervalChange.RESTORED]
    device.restart(60)
    assert (asked_in(device, 60, 7200), device["health"]) == ([], Health.OK)


def test_with_no_budget_left_in_the_config_it_is_restored_on_the_day_on_which_it_was_steered():
    device = steered(uplinks=6)
    device.reload(restore_intervals=True, downlinks_per_day=0)
    assert asked_in(device, 1) == [600]


def test_a_restoring_command_is_repeated_within_the_budget_until_it_is_obeyed():
    device = steered()
    device.reload(restore_intervals=True)
    assert asked_in(device, 50, device.asked[-1][1]) == [600] * 4  # in two days
    assert (changes(device), device["health"]) == ([], Health.UNRESPONSIVE)
    device.send(20)
    assert (changes(device), device["health"]) == ([IntervalChange.RESTORED], Health.OK)


def test_a_device_that_was_never_steered_is_not_restored():
    assert asked_in(Lone(restore_intervals=True, sensor={"first_interval_s": 300}), 30) == []


@pytest.mark.parametrize("by_hand_s", [120, 600, 1800, 7200])
@pytest.mark.parametrize("budget", [0, 2])
def test_an_interval_set_by_hand_is_noticed_once_and_becomes_the_first(by_hand_s, budget):
    device = steered()
    device.reload(downlinks_per_day=budget)
    while not (found := changes(device)) and device.counter < 200:
        device.send(1, by_hand_s)
    assert found == [IntervalChange.SET_BY_HAND]
    assert np.isnan(device["asked_interval_s"])
    assert len(asked_in(device, 9, by_hand_s)) == bool(budget)
    assert (changes(device), device["first_interval_s"], device["health"]) == ([], by_hand_s, Health.OK)


def test_losing_every_other_sample_is_not_taken_for_an_interval_set_by_hand():
    device = steered()
    device.send(1, 1, has_data=False)  # from now on, a lost frame need not have been a sample
    device.send(20, device.asked[-1][1], frames=2)
    assert device["interval_s"] > 6000
    assert (changes(device), device["first_interval_s"]) == ([], 600)


def test_a_reset_is_not_taken_for_an_interval_set_by_hand():
    device = steered()
    device.counter = -1
    device.send(1, session=7)
    device.send(30, 1200, session=7)
    assert (changes(device), device["first_interval_s"]) == ([], 600)


def test_an_earlier_releases_state_gives_the_first_interval_after_a_single_command():
    device = steered(uplinks=10)
    device.restart(1, saved=as_an_earlier_release_saved_it(device))
    device.reload(restore_intervals=True)
    assert asked_in(device, 20) == [600]


def test_after_more_commands_it_is_unknown_until_the_config_gives_it():
    device = steered(uplinks=400)
    assert len(device.asked) > 1
    device.restart(1, saved=as_an_earlier_release_saved_it(device))
    device.send(20, frames=2)  # so that it is steered further
    device.reload(restore_intervals=True)
    assert asked_in(device, 30) == []
    assert np.isnan(device["first_interval_s"])
    device.reload(restore_intervals=True, sensor={"first_interval_s": 900})
    assert asked_in(device, 30) == [900]

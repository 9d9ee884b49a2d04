"""The interval that keeps a LoRaWAN device's deadline, and what an outage does to it."""

import numpy as np
import pytest

from aoi_controller.accounting.health_monitor import Health
from tests.lorawan import Lone

HOUR_S = 3600


def with_deadline(max_age="2h", limit_s=None, **options):
    return Lone(limit_s=limit_s, sensor={"max_age": max_age}, **options)


def lose(device, loss, uplinks):
    """Returns the share of that time for which it was past its deadline."""
    began_s, stale_slots = device.now, device["stale_slots"]
    for frames in np.random.default_rng(0).geometric(1 - loss, uplinks).tolist():
        device.send(1, frames=frames)
    return (device["stale_slots"] - stale_slots) * device.plan.timing.duration_s / (device.now - began_s)


@pytest.mark.parametrize("limit_s", [None, 4 * HOUR_S])
def test_a_clean_device_comes_to_send_once_in_each_deadline_and_never_passes_it(limit_s):
    device = with_deadline(limit_s=limit_s)
    device.send(500)
    assert device.asked[-1][1] == 0.97 * 2 * HOUR_S
    assert (device["stale_slots"], device["health"]) == (0, Health.OK)
    assert len(device.asked) <= 3


def test_a_loose_deadline_changes_nothing():
    devices = Lone(), with_deadline("24h", limit_s=1800)
    for device in devices:
        lose(device, 0.3, 200)
    assert devices[0].asked == devices[1].asked


def test_a_lossy_device_is_given_enough_tries_and_few_more():
    device = with_deadline()
    assert lose(device, 0.3, 800) < 0.01
    assert 4 <= 2 * HOUR_S / device.asked[-1][1] < 8  # 0.3 to the fourth is 0.8 %
    assert device["health"] == Health.OK


def test_a_deadline_that_is_tightened_a_little_is_asked_for_at_once():
    device = Lone(limit_s=1800)
    device.send(500)
    device.reload(sensor={"max_age": "58m"})
    device.send(1)
    assert device.asked[-1][1] < 0.98 * 58 * 60


@pytest.mark.parametrize(("options", "shortest_s"), [({}, 582), ({"min_interval_s": 1500}, 1500)])
def test_a_device_out_of_reach_is_flagged_and_not_drained_until_its_link_mends(options, shortest_s):
    device = with_deadline(limit_s=4 * HOUR_S, **options)
    lose(device, 0.8, 100)
    assert (device["health"], min(interval_s for _, interval_s in device.asked)) == (Health.UNREACHABLE, shortest_s)
    while device["health"] != Health.OK and device.counter < 10_000:
        device.send(100)
    assert device["health"] == Health.OK


@pytest.mark.parametrize("hours", [15, 17])
@pytest.mark.parametrize("sensor", [{}, {"max_age": "2h"}], ids=["a limit", "a deadline too"])
def test_an_outage_of_the_gateway_costs_no_extra_uplinks(hours, sensor):
    device = Lone(limit_s=1800, sensor=sensor)
    device.send(250)
    asked = list(device.asked)
    device.send(1, frames=round(hours * HOUR_S / asked[-1][1]))
    device.send(100)
    assert device.asked == asked

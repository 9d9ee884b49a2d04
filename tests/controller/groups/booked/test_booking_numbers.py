import pytest

from aoi_controller.cell import Cell
from tests.controller.groups.booked.gateway import Gateway


def numbers(gateway):
    return [booking.number for booking in gateway.published]


def busy_gateway(first_slot=5000):
    gateway = Gateway()
    gateway.join(first_slot)
    gateway.rounds(3)
    return gateway


def test_numbers_rise_when_the_gateway_restarts_its_count():
    gateway = busy_gateway()
    for _ in range(2):
        gateway.join(0)
        gateway.rounds(3)
    assert numbers(gateway) == sorted(set(numbers(gateway)))


def test_numbers_rise_across_a_reload_after_the_gateway_has_restarted_its_count():
    gateway = busy_gateway()
    gateway.join(0)
    old, gateway.cell = gateway.cell, Cell(gateway.cell.plan)
    gateway.cell.take_over(old)
    gateway.run_to(5)
    assert numbers(gateway) == sorted(set(numbers(gateway)))


def test_numbers_rise_after_a_power_cut_that_leaves_an_old_checkpoint_and_no_time():
    gateway = busy_gateway()
    checkpoint = gateway.cell.saved_state()
    gateway.join(6000)
    gateway.rounds(2)
    gateway.cell = Cell(gateway.cell.plan)
    gateway.cell.scheduler.resume(checkpoint, 1)
    gateway.join(0)
    assert numbers(gateway) == sorted(set(numbers(gateway)))


@pytest.mark.parametrize("slots_left", [0, 30])
def test_numbers_stay_within_the_protocols_range_after_an_absurd_slot_number(slots_left):
    gateway = Gateway()
    gateway.join(2**53 - slots_left)
    for _ in range(2):
        gateway.join(0)
        gateway.rounds(5)
    assert max(numbers(gateway)) <= 2**53

"""What the controller makes of a sensor's packets: which were lost, what they cost, and when to book again."""

import pytest

from aoi_controller.cell import Cell
from aoi_simulator.studies import in_memory
from tests.controller.groups.booked.gateway import Gateway
from tests.simulator import sleepers


def settled(**settings):
    gateway = Gateway(**settings)
    gateway.join(0)
    gateway.rounds(12)
    return gateway


def test_a_booking_that_serves_is_left_to_repeat():
    gateway = settled()
    before = len(gateway.published)
    gateway.rounds(30)
    assert len(gateway.published) - before <= 2


def test_a_booking_that_never_reaches_the_gateway_is_replaced():
    gateway = Gateway()
    gateway.join(0)
    first = gateway.following
    for _ in range(10):
        gateway.rounds(1)
        gateway.following = first
    assert len(gateway.published) >= 10


def test_a_booking_that_the_gateway_has_forgotten_is_replaced():
    gateway = settled()
    before = len(gateway.published)
    gateway.rounds(1, booking=None)
    gateway.rounds(1)
    assert len(gateway.published) == before + 1
    assert gateway.reading("losses") == 0


def test_updates_that_the_broker_dropped_are_no_losses_if_a_newer_booking_shows_it():
    gateway = Gateway()
    gateway.join(0)
    gateway.rounds(1, reported=False)
    gateway.rounds(1)
    assert gateway.reading("losses") == 0


def test_a_sensor_that_is_switched_on_after_another_has_lost_nothing():
    plan = sleepers.plan("to_send", "to_send")
    cell = Cell(plan)
    list(in_memory.schedules(cell, sleepers.fleet(plan, dead=(("s2", 0, 40),)), 100))
    assert cell.readings(100)["losses"].tolist() == [0, 0]


@pytest.mark.parametrize("limit", [4, 15, 450])
def test_the_attempts_that_an_outage_swallowed_count_as_losses(limit):
    plan, period = sleepers.plan("to_send", limit=limit, clock="gateway"), 2 * limit - 1
    cell, fleet = Cell(plan), sleepers.fleet(plan, gateway_down=((10 * period, 15 * period),))
    list(in_memory.schedules(cell, fleet, 20 * period + 200))
    own = fleet.result().sensors["s1"]
    assert own.losses >= 3
    assert cell.readings(cell.opened_at)["losses"] == pytest.approx(own.losses, abs=1)


def test_an_outage_is_no_evidence_against_the_link():
    gateway = settled()
    gateway.join(gateway.slot + 500)
    gateway.rounds(1)
    assert gateway.following.attempts[0].power_dbm == 0


def test_a_sensor_that_reboots_between_rounds_has_lost_nothing():
    gateway = settled()
    gateway.join(gateway.slot + 3)
    assert gateway.reading("losses") == 0


@pytest.mark.parametrize("radio", [{}, {"tx_current_ma": None, "max_power_dbm": 8, "min_power_dbm": 0}])
@pytest.mark.parametrize("field", [{"tx_dbm": 399}, {"tx_dbm": -399}, {"rssi_dbm": -399}])
def test_an_impossible_field_counts_as_a_missing_one(radio, field):
    corrupt, missing = settled(**radio), settled(**radio)
    corrupt.rounds(1, **field)
    missing.rounds(1, **dict.fromkeys(field))
    for gateway in (corrupt, missing):
        gateway.rounds(2)
    for name in ("mean_power_w", "energy_j"):
        assert corrupt.reading(name) == missing.reading(name), name
    assert corrupt.published == missing.published


def test_the_bytes_of_acknowledgements_and_bookings_are_in_the_count_of_energy():
    plan = sleepers.plan("to_send", rx_byte_energy_j=1e-6)
    cell, fleet = Cell(plan), sleepers.fleet(plan, -80)
    list(in_memory.schedules(cell, fleet, 400))
    own = fleet.result().sensors["s1"]
    assert own.current_ua_by_use["exchanges"] > 1.15 * own.packets * 10 / 400
    assert cell.readings(400)["energy_j"] == pytest.approx(own.energy_j, rel=1e-6)

import pytest

from aoi_controller.events import Grant, Reception, Update
from tests.simulator import sleepers
from tests.simulator.sleepers import booking


def booked(*bookings, wakes=(), gain_db=-60.0, radio=None, **faults):
    plan = sleepers.plan(*["to_send"] * len(bookings), *wakes, **radio or {})
    fleet = sleepers.fleet(plan, gain_db, **faults)
    for one in bookings:
        fleet.book(one.sensor, one)
    return fleet


def heard(fleet, slots, first=0):
    updates = []
    for slot in range(first, first + slots):
        updates += [one for one in [*fleet.begin(slot), *fleet.end()] if isinstance(one, Update)]
    return updates


def test_the_gateway_says_what_it_heard_and_the_fleet_counts_ages_and_charge():
    fleet = booked(booking((0, 2, 0), number=7))
    join, first, *_ = heard(fleet, 100)
    assert (join.slot, join.reception.booking, join.reception.rssi_dbm) == (0, None, -52)
    assert first == Update(10, 0, reception=Reception(7, 0, 2, 0, -60))
    own = fleet.result().sensors["s1"]
    assert (own.packets, own.joins, own.age_slots, own.mean_age_slots) == (10, 1, 9, (9 * 55 + 45) / 100)
    by_use = {"transmit": 2.4, "exchanges": 1, "samples": 0, "reports": 0, "sleep": 3}
    assert own.current_ua_by_use == pytest.approx(by_use)
    assert (own.mean_current_ua, own.battery_days) == pytest.approx((6.4, 240e3 / 6.4 / 24))


def test_a_booking_is_paid_for_only_when_it_is_new_to_the_sensor():
    def energy_j(rx_byte_energy_j):
        fleet = booked(booking((0, 2, 0), (9, 3, 8)), radio={"rx_byte_energy_j": rx_byte_energy_j})
        heard(fleet, 100)
        return fleet.result().sensors["s1"].energy_j

    booking_bytes = 2 + 1 + 1 + (2 + 1)  # its tag, its period, and two attempts
    assert energy_j(1) - energy_j(None) == pytest.approx(10 * 5 + booking_bytes)


def test_a_resent_sample_is_paid_for_once_and_keeps_its_own_slot():
    resent = booking((0, 0, 0), (3, 1, 0), resample=False)
    fleet = booked(resent, gain_db=[-95.5, -60, -60, -60], radio={"sample_energy_j": 1}, jam=(((0,), 1),))
    last = heard(fleet, 95)[-1]
    own = fleet.result().sensors["s1"]
    assert (last.slot, last.reception.attempt, own.age_slots) == (90, 1, 4)
    assert (own.packets - own.samples, int(own.energy_j)) == (own.losses - own.joins + 1, own.samples)


def test_two_packets_on_one_subchannel_are_both_lost():
    fleet = booked(booking((0, 1, 0), (1, 1, 0)), booking((0, 1, 8), (1, 2, 0), sensor=1))
    updates = heard(fleet, 100)
    assert [(one.slot, one.reception.attempt) for one in updates[-2:]] == [(91, 1), (91, 1)]
    assert all(own.collisions >= 8 for own in fleet.result().sensors.values())


def test_a_grant_and_a_booked_packet_collide_too():
    fleet = booked(booking((0, 1, 0)), wakes=["every_slot"])
    heard(fleet, 10)
    fleet.begin(10)
    assert (fleet.obey(10, Grant(1, [1], [8])), fleet.end()) == (Update(10, 1, lost=True), [])


def test_after_a_lost_acknowledgement_the_packet_counts_but_the_sensor_sends_again():
    fleet = booked(booking((0, 1, 0), (1, 2, 0)), ack_loss=0.3)
    attempts = [one.reception.attempt for one in heard(fleet, 5000)]
    assert attempts.count(1) / attempts.count(0) == pytest.approx(0.3, abs=0.06)
    assert fleet.result().sensors["s1"].losses == 0


@pytest.mark.parametrize(
    ("gain_db", "faults", "delivered"),
    [
        (-90, {}, 0.5),
        (-86.4, {}, 0.86),
        (-84, {"sensitivity_error_db": 6}, 0.5),
        (-60, {"jam": (((1, 2), 0.25),)}, 0.75),
        (-60, {"jam": (((2,), 1),)}, 1),
        (-60, {"update_loss": 0.2}, 0.8),
    ],
)
def test_delivery_follows_the_curve_and_the_faults(gain_db, faults, delivered):
    fleet = booked(booking(*[(after, 1, 0) for after in range(5)], every=5), gain_db=gain_db, **faults)
    fleet.begin(0)
    fleet.begin(4000, 4000)
    own = fleet.result().sensors["s1"]
    assert 1 - own.losses / own.packets == pytest.approx(delivered, abs=0.04)


def test_a_level_that_the_radio_lacks_is_refused_and_costs_nothing():
    fleet = booked(booking((0, 1, 4), (1, 1, 0)))
    heard(fleet, 25)
    own = fleet.result().sensors["s1"]
    assert (own.refused, own.packets) == (2, 3)


def test_a_sensor_that_dies_between_its_packets_joins_when_its_power_returns():
    fleet = booked(booking((0, 1, 0), every=50), dead=(("s1", 60, 70),))
    assert [(one.slot, one.reception.booking) for one in heard(fleet, 101)] == [
        (0, None),
        (50, 1),
        (70, None),
        (100, 1),
    ]


def test_a_sensor_that_always_reboots_only_ever_joins():
    assert {one.reception.booking for one in heard(booked(booking((0, 1, 0)), reboot=1), 30)} == {None}


def test_a_sleeper_keeps_its_own_count_until_an_acknowledgement_brings_the_new_numbers():
    fleet = booked(booking((0, 1, 0)))
    heard(fleet, 5)
    assert [one.slot for one in heard(fleet, 20, first=1002)] == [1007, 1010, 1020]


def test_slots_that_are_jumped_over_still_happen():
    stepped, jumped = (booked(booking((0, 1, 0), (2, 2, 8)), gain_db=-88, update_late=0.2) for _ in range(2))
    expected = heard(stepped, 500)
    updates = [one for one in [*jumped.begin(0), *jumped.begin(499, 499)] if isinstance(one, Update)]
    assert sorted(updates, key=lambda one: one.slot) == sorted(expected, key=lambda one: one.slot)
    assert jumped.result() == stepped.result()


def test_first_joins_can_be_spread_out():
    fleet = sleepers.fleet(sleepers.plan(*["to_send"] * 200), join_within_slots=1000)
    heard(fleet, 500)
    assert sum(own.joins > 0 for own in fleet.result().sensors.values()) == pytest.approx(100, abs=20)

import pytest

from aoi_controller.events import Grant
from tests.simulator import sleepers


def reporting_slots(wakes, **faults):
    """It is granted in slot 2, and told to wake in slot 7."""
    fleet, slots = sleepers.fleet(sleepers.plan(wakes), **faults), []
    for slot in range(10):
        slots += [slot] * len(fleet.begin(slot)[-1].sensors)
        if slot == 2:
            fleet.obey(slot, Grant(0, [0], [0], wake_slot=7))
    assert fleet.result().sensors["s1"].current_ua_by_use["reports"] == pytest.approx(30 * len(slots) / 10)
    return slots


def test_it_sleeps_from_its_acknowledgement_until_its_wake_slot_and_pays_for_each_report():
    assert reporting_slots("to_report") == [0, 1, 2, 7, 8, 9]
    assert reporting_slots("every_slot") == list(range(10))


@pytest.mark.parametrize("fault", ["ack_loss", "update_loss"])
def test_with_no_acknowledgement_it_stays_awake(fault):
    assert reporting_slots("to_report", **{fault: 1}) == list(range(10))


def test_a_reboot_wakes_it():
    assert reporting_slots("to_report", dead=(("s1", 4, 5),)) == [0, 1, 2, 5, 6, 7, 8, 9]


def test_grants_arrive_by_the_curve_too():
    fleet = sleepers.fleet(sleepers.plan("every_slot"), -90.0)
    for slot in range(600):
        fleet.begin(slot)
        fleet.obey(slot, Grant(0, [0], [0]))
    assert fleet.result().sensors["s1"].losses == pytest.approx(300, abs=40)

import pytest

from aoi_simulator import tables
from aoi_simulator.studies.battery import Outcome


def outcome(current_ua, worst_age=1.0, days=1000):
    return Outcome(0, current_ua, current_ua, days, days, worst_age=worst_age)


@pytest.mark.parametrize(
    ("rivals", "advice"),
    [
        ({"adr": outcome(20), "sticky": outcome(12.5)}, "Use wakes: to_send. It draws 20% less than a sticky timer"),
        ({"adr": outcome(20), "best_fixed": outcome(9)}, "Use wakes: to_send. It draws 50% less than a timer with ADR"),
        ({"adr": outcome(20), "sticky": outcome(9, worst_age=1.1)}, "50% less than a timer with ADR"),
        ({"adr": outcome(20), "sticky": outcome(10.1)}, "A sticky timer does as well."),
        ({"full_power": outcome(9.9)}, "A timer at full power does as well."),
        ({"sticky": outcome(8)}, "A sticky timer does better. The best way to wake, to_send, draws 25% more."),
        ({"sticky": outcome(20, days=9000)}, "A sticky timer does as well: its batteries all last over 10 years."),
        ({}, "Use wakes: to_send."),
    ],
)
def test_the_advice_judges_against_the_best_timer_that_one_could_deploy(rivals, advice):
    assert advice in tables.battery_advice({"to_report": outcome(30), "to_send": outcome(10)} | rivals)

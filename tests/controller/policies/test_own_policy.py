from dataclasses import replace

import numpy as np
import pytest

from tests import cells


class Source:
    """Stands for an imported class whose `worth_w` is this function."""

    def __init__(self, worth_w):
        self.worth_w, self.failures = worth_w, []
        self.report_failure = self.failures.append

    def build(self):
        return self


def under(worth_w, plan):
    return replace(plan, policy="mine:Policy", policy_source=Source(worth_w))


def test_it_sees_the_reports_and_ages_of_each_slot_and_may_keep_them():
    seen, gain_db = [], cells.gains_db(5, 2, 3)
    cells.play(under(lambda slot: seen.append(slot) or [0, np.inf], cells.plan(2, 3, target_loss=0.1)), 5, gain_db)
    assert [slot.age_slots.tolist() for slot in seen] == [[0, 0], [1, 1], [2, 1], [3, 1], [4, 1]]
    assert np.array([slot.gain_db for slot in seen]) == pytest.approx(gain_db, abs=0.01)
    assert (seen[0].ids, *seen[0].limit_slots, *seen[0].max_age_slots) == (("s1", "s2"), 4, 4, 16, 16)


@pytest.mark.parametrize(
    ("worth_w", "cause"),
    [
        (lambda slot: 1 / 0, "division by zero"),
        (lambda slot: exit(3), "3"),
        (lambda slot: slot.age_slots.fill(0), "read-only"),
        (lambda slot: None, "returned NoneType"),
        (lambda slot: 1.0, "float of shape ()"),
        (lambda slot: slot.gain_db, "of shape (3, 2)"),
        (lambda slot: slot.ids, "a number for each sensor"),
        (lambda slot: [1, np.nan, 1], "NaN for the sensor 's2'"),
    ],
)
def test_a_failure_is_reported_once_and_adaptive_decides_from_that_very_slot(worth_w, cause):
    plan = under(worth_w, cells.plan(3, 2))
    result = cells.play(plan, 20)
    assert [cause in str(error) for error in plan.policy_source.failures] == [True]
    assert result == replace(cells.play(cells.plan(3, 2), 20), policy_failed=True)


@pytest.mark.parametrize("solver", ["auto", "greedy", "exhaustive"])
def test_a_missing_report_and_extreme_worths_are_no_failure(solver):
    gain_db = cells.gains_db(10, 4, 1)
    gain_db[:, 0] = np.nan
    plan = under(lambda slot: slot.gain_db[:, 0] + [0, -np.inf, 1e9, 1e308], cells.plan(4, 1, solver=solver))
    result = cells.play(plan, 10, gain_db)
    assert [one.samples for one in result.sensors.values()] == [0, 0, 0, 10]
    assert not result.policy_failed


def test_a_sleeper_sleeps_for_its_limit_and_then_reports_until_it_is_granted():
    plan, reported_at = cells.plan(1, 1), set()
    plan = replace(plan, sensors=(replace(plan.sensors[0], wakes="to_report"),))

    def at_seven(slot):
        reported_at.update(slot.age_slots[slot.cost_w < np.inf])
        return np.where(slot.age_slots % 7 == 0, np.inf, 0)

    cells.play(under(at_seven, plan), 30)
    assert reported_at == {0, 4, 5, 6, 7}

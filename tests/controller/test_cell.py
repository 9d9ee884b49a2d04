import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aoi_controller.cell import Cell
from aoi_controller.events import Batch, Beacon, Refusal, Report, Schedule, Update
from aoi_simulator.scenario import Scenario
from aoi_simulator.studies import in_memory
from aoi_simulator.world.faults import Faults
from tests import cells
from tests.simulator import sleepers

GOOD = [-100.0, -101.0]


def eager_cell(clock="timer", **timing):
    """Two sensors that sample whenever they can."""
    return Cell(cells.plan(2, 2, policy="dpp", v=1e-3, timing={"clock": clock, **timing}))


def ages(cell):
    return cell.scheduler.accounting.freshness.age_slots.tolist()


def batch(slot):
    return Batch(slot, np.arange(2), np.array([GOOD, GOOD]))


def at_slot(slot, **timing):
    cell = eager_cell(**timing)
    cell.poll(0)
    assert cell.poll(slot) == Beacon(slot)
    return cell


def test_a_timer_slot_is_solved_as_soon_as_all_reports_are_in():
    cell = at_slot(3)
    cell.receive(Report(3, 0, GOOD), 3.1)
    assert cell.poll(3.1) is None
    cell.receive(Report(3, 1, GOOD), 3.2)
    assert [grant.sensor for grant in cell.poll(3.2).grants] == [0, 1]
    assert (cell.poll(3.9), cell.deadline) == (None, 4)


def test_a_sensor_with_no_usable_report_is_not_scheduled():
    cell = at_slot(3)
    cell.receive(Report(3, 0, [None, None]), 3.1)
    assert cell.poll(3.49) is None
    assert cell.poll(3.5) == Schedule(3, [])
    assert cell.counts.missing_reports == 1


def test_age_falls_only_when_an_update_arrives():
    cell = at_slot(3)
    cell.receive(batch(3), 3)
    assert len(cell.poll(3).grants) == 2
    cell.receive(Update(3, 0), 3.5)
    cell.poll(4)
    cell.catch_up()
    assert ages(cell) == [1, 4]


@pytest.mark.parametrize(
    ("updates", "age"),
    [([Update(7, 0)], 3), ([Update(7, 0), Update(5, 0)], 3), ([Update(7, 0, lost=True)], 10), ([Update(11, 0)], 10)],
)
def test_a_late_update_counts_from_its_own_slot_if_it_is_fresher(updates, age):
    cell = at_slot(10)
    for update in updates:
        cell.receive(update, 10)
    assert ages(cell)[0] == age


def test_untimely_and_repeated_reports_are_refused():
    cell = at_slot(5)
    refusals = [cell.receive(Report(slot, 0, GOOD), 5) for slot in (4, 6, 5, 5)]
    assert refusals == [Refusal.LATE, Refusal.FUTURE, None, Refusal.DUPLICATE]
    cell.poll(5.5)
    assert cell.receive(Report(5, 1, GOOD), 5.6) == Refusal.LATE


def test_a_report_is_reused_for_as_long_as_configured():
    cell = at_slot(5, report_reuse_slots=2)
    cell.receive(Report(5, 0, GOOD), 5)
    granted = []
    for slot in range(5, 9):
        granted.append(len(cell.poll(slot + 0.5).grants))
        cell.poll(slot + 1)
    assert granted == [1, 1, 1, 0]


def test_after_a_pause_it_goes_straight_to_the_present_on_the_same_grid():
    cell = at_slot(1)
    cell.receive(batch(1), 1)
    overruns = cell.counts.overruns
    assert [cell.poll(500.25), cell.poll(500.25)] == [Beacon(500), None]
    assert (cell.opened_at, ages(cell), cell.counts.overruns - overruns) == (500, [500, 500], 499)
    assert cell.scheduler.accounting.age_tracker.virtual_queue.max() < 5


def test_lockstep_waits_for_reports_then_for_updates_and_gives_up_on_each():
    cell = eager_cell("lockstep")
    assert [cell.poll(0), cell.poll(0.99), cell.poll(1), cell.poll(1)] == [Beacon(0), None, Schedule(0, []), Beacon(1)]
    cell.receive(batch(1), 1.5)
    assert len(cell.poll(1.5).grants) == 2
    cell.receive(Update(1, 0), 1.6)
    assert [cell.poll(2.49), cell.poll(2.5)] == [None, Beacon(2)]
    cell.receive(batch(2), 2.5)
    for grant in cell.poll(2.5).grants:
        cell.receive(Update(2, grant.sensor, lost=True), 2.5)
    assert cell.poll(2.5) == Beacon(3)


@pytest.mark.parametrize(
    ("number", "now", "answered", "age"),
    [
        pytest.param(901, 1, True, 1, id="next"),
        pytest.param(910, 1, True, 10, id="gap"),
        pytest.param(900, 1, False, 0, id="duplicate"),
        pytest.param(897, 1, False, 0, id="late"),
        pytest.param(0, 30, True, 30, id="counter restarted"),
        pytest.param(2**50, 2, True, 2, id="absurd jump"),
        pytest.param(5900, 4999, True, 5000, id="long gap"),
    ],
)
def test_the_gateway_numbers_the_slots(number, now, answered, age):
    cell = eager_cell("gateway")
    assert cell.poll(0) is None
    cell.receive(batch(900), 0)
    assert [cell.poll(0), cell.poll(0)] == [Schedule(900, []), None]
    cell.receive(batch(number), now)
    step = cell.poll(now)
    assert (step.slot == number and len(step.grants) == 2) if answered else step is None
    assert ages(cell) == [age, age]


def test_a_backlog_of_gateway_batches_gets_one_answer():
    cell = eager_cell("gateway")
    for number in range(50):
        cell.receive(batch(number), 0)
    assert [cell.poll(0).slot, cell.poll(0)] == [49, None]


offsets, sensors = st.integers(-20, 3) | st.just(0), st.integers(0, 2)
gains = st.lists(st.none() | st.floats(-400, 400), min_size=2, max_size=2)
events = st.one_of(
    st.tuples(st.just("report"), offsets, sensors, gains),
    st.tuples(st.just("batch"), offsets | st.just(1), sensors, gains),
    st.tuples(st.just("update"), offsets, sensors, st.booleans()),
    st.tuples(st.just("wait"), st.sampled_from([0, 0.3, 1, 7, 1e5]), sensors, st.none()),
)


@pytest.mark.parametrize("clock", ["timer", "lockstep", "gateway"])
@given(st.sampled_from(["adaptive", "dpp", "fixed"]), st.lists(events, min_size=30, max_size=80))
def test_no_order_of_events_corrupts_the_cell(clock, policy, script):
    timing = {"clock": clock, "report_reuse_slots": 1}
    cell = Cell(cells.plan(3, 2, limit=[1, 2, 50], timing=timing, target_loss=0.1, policy=policy, v=1.0))
    now, solved = 0.0, []
    for kind, amount, sensor, detail in script:
        slot = max(cell.slot + int(amount), 0)
        if kind == "wait":
            now += amount
        elif kind == "batch":
            cell.receive(Batch(slot, np.arange(sensor + 1), np.array([detail] * (sensor + 1), dtype=float)), now)
        else:
            cell.receive((Report if kind == "report" else Update)(slot, sensor, detail), now)
        while step := cell.poll(now):
            if isinstance(step, Schedule):
                used = [subchannel for grant in step.grants for subchannel in grant.subchannels]
                assert len(used) == len(set(used))
                assert all(grant.power_dbm and np.isfinite(grant.power_dbm).all() for grant in step.grants)
                solved.append(step.slot)
        assert cell.deadline > now
        assert min(ages(cell)) >= 0
    assert all(np.isfinite(column).all() for column in cell.saved_state().columns.values())
    assert clock == "gateway" or solved == sorted(set(solved))


@pytest.mark.parametrize(
    ("sampled", "refusal", "age"), [(399, None, 2), (0, None, 1), (400, Refusal.FUTURE, 12), (2, None, 12)]
)
def test_an_update_may_be_late_across_a_counters_wrap(sampled, refusal, age):
    cell = eager_cell("gateway")
    cell.receive(batch(389), 0)
    cell.receive(Update(389, 0), 0)
    for now, number in ((10, 399), (11, 0), (12, 1)):
        cell.receive(batch(number), now)
    assert (cell.receive(Update(sampled, 0), 12), ages(cell)[0]) == (refusal, age)


@pytest.mark.parametrize("started", [True, False])
def test_data_grows_old_while_the_gateway_radio_says_nothing(started):
    cell = eager_cell("gateway")
    cell.listen(1)
    if started:
        cell.receive(batch(0), 0)
    assert cell.readings(1.5)["online"].all()
    readings = cell.readings(121 - started)
    assert (readings["age_slots"].tolist(), readings["stale"].tolist()) == ([120, 120], [True, True])
    assert readings["mean_age_slots"] == pytest.approx(60.5)


def test_sleepers_slots_are_counted_while_the_cell_waits_for_its_broker():
    cell = Cell(sleepers.plan("to_send"), first_slot=500)
    cell.listen(0)
    assert cell.poll(30.5) == Beacon(530)


@pytest.mark.parametrize("policy", ["adaptive", "dpp"])
def test_the_wait_for_a_first_report_is_no_debt(policy):
    plan = cells.plan(2, 2, policy=policy, v=300.0)
    cell, fleet = Cell(plan), Scenario(faults=Faults(dead=(("s1", 0, 40),))).fleet(plan)
    granted = [any(grant.sensor == 0 for grant in one.grants) for one in in_memory.schedules(cell, fleet, 42)]
    assert granted[40]
    assert cell.scheduler.accounting.age_tracker.virtual_queue[0] < 20


def test_preparing_for_a_slot_changes_no_decision_even_if_updates_come_late():
    plan, runs = cells.plan(5, 4, timing={"clock": "lockstep"}), []
    for prepares in (False, True):
        cell, fleet = Cell(plan), Scenario(faults=Faults(update_late=0.3)).fleet(plan)
        if prepares:
            begin = fleet.begin
            fleet.begin = lambda *slot, cell=cell, begin=begin: (cell.prepare(), begin(*slot))[1]
        runs.append(list(in_memory.schedules(cell, fleet, 150)))
    assert runs[0] == runs[1]


def test_a_lockstep_slot_with_no_report_to_wait_for_is_due_at_once():
    plan = sleepers.plan("to_report", limit=20, clock="lockstep")
    cell = Cell(plan)
    for schedule in in_memory.schedules(cell, sleepers.fleet(plan), 100):
        if schedule.grants:
            break
    assert isinstance(cell.poll(now := cell.deadline), Beacon)
    cell.prepare()
    assert cell.deadline <= now


def test_data_grows_older_while_a_gateway_radio_that_stopped_counting_is_away():
    cell = eager_cell("gateway")
    cell.receive(batch(7), 0)
    cell.receive(batch(8), 1)
    cell.receive(batch(9), 3601)
    assert ages(cell) == [3601, 3601]


def test_an_update_from_before_a_gateways_pause_is_as_old_as_the_pause():
    cell = eager_cell("gateway")
    for number, now in ((7, 0), (8, 1), (9, 3601)):
        cell.receive(batch(number), now)
    cell.receive(Update(8, 0), 3601)
    assert ages(cell)[0] == 3600


@pytest.mark.parametrize("apart", [500, -500, 10**6])
@pytest.mark.parametrize("joins_at", [0, 50])
def test_of_two_gateways_the_first_is_followed_for_as_long_as_it_is_heard(apart, joins_at):
    cell = eager_cell("gateway")

    def play(seconds, gateways):
        for second in seconds:
            for offset, phase_s in gateways:
                cell.receive(batch(1000 + second + offset), second + phase_s)
                while schedule := cell.poll(second + phase_s):
                    for grant in schedule.grants:
                        cell.receive(Update(schedule.slot, grant.sensor), second + phase_s)

    play(range(joins_at), [(0, 0)])
    play(range(joins_at, 200), [(0, 0), (apart, 0.4)])
    assert (cell.slot, cell.counts.slots, cell.has_second_gateway(200)) == (1199, 201, True)
    assert cell.readings(199)["mean_age_slots"].max() < 1.01
    play(range(200, 230), [(apart, 0.4)])
    assert (cell.slot, cell.has_second_gateway(230)) == (1229 + apart, False)


def test_a_simulated_gateway_may_jump_slots_that_took_no_time():
    cell = eager_cell("gateway")
    for number in (0, 1, 2, 3, 503):
        cell.receive(batch(number), 0)
    assert ages(cell) == [503, 503]


def test_a_tighter_limit_takes_effect_as_soon_as_in_a_new_cell():
    def first_grant(cell, fleet):
        return next(n for n, schedule in enumerate(in_memory.schedules(cell, fleet, 99)) if schedule.grants)

    loose, tight = (cells.plan(1, 2, limit=limit, policy="dpp", v=3e5) for limit in (20, 2))
    old, fleet = Cell(loose), sleepers.fleet(loose, -130)
    first_grant(old, fleet)
    (reloaded := Cell(tight)).take_over(old)
    assert first_grant(reloaded, fleet) <= first_grant(Cell(tight), sleepers.fleet(tight, -130))

"""The closed loop with sensors that wake only to send."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aoi_controller.accounting.health_monitor import Health
from aoi_controller.cell import Cell
from aoi_controller.events import Attempt, Batch, Beacon, Reception, Schedule, Update
from aoi_simulator.scenario import Scenario
from aoi_simulator.studies import battery, in_memory
from aoi_simulator.traces.trace import Trace
from tests.simulator import sleepers

ONE_GOOD_SUBCHANNEL = [-93, -93, -75, -93]  # only the third can carry a packet at the lower level
LOWER_LEVEL_UC = 30


def play(plan, slots, gain_db=-60.0, cell=None, **faults):
    cell, fleet = cell or Cell(plan), sleepers.fleet(plan, gain_db, **faults)
    schedules = list(in_memory.schedules(cell, fleet, slots))
    return cell, fleet.result(), [booking for schedule in schedules for booking in schedule.bookings]


def first_attempts(plan, slots, gain_db, **faults):
    """Those of the bookings that are in force in each played slot of the run's second half; and the result."""
    cell, fleet, attempts = Cell(plan), sleepers.fleet(plan, gain_db, **faults), []
    for schedule in in_memory.schedules(cell, fleet, slots):
        if schedule.slot > slots / 2:
            attempts += [booking.attempts[0] for booking in cell.bookings()]
    return attempts, fleet.result()


def booked(count=1, **settings):
    return sleepers.plan(*["to_send"] * count, **settings)


def no_reports(slot):
    return Batch(slot, np.zeros(0, dtype=int), np.zeros((0, 4)))


def test_indoors_it_draws_far_less_than_adr_and_about_as_the_best_fixed_setting():
    table = {-20: 4.3, -12: 4.6, -8: 4.9, -4: 5.3, 0: 6.4, 4: 11.2, 8: 16.4}
    plan = booked(6, limit=15, subchannels=16, tx_current_ma=table)
    ours, gain_db = battery.play("to_send", plan, Scenario(), 4000), battery.gains_db(plan, Scenario(), 4000)
    assert ours.worst_age <= 1.01
    assert ours.radio_current_ua < 0.7 * battery.play_timer("adr", plan, gain_db).radio_current_ua
    assert ours.radio_current_ua < 1.06 * battery.play_timer("best_fixed", plan, gain_db).radio_current_ua


@pytest.mark.parametrize("clock", ["timer", "lockstep", "gateway"])
def test_it_finds_the_good_subchannel_and_counts_the_charge(clock):
    cell, result, bookings = play(booked(clock=clock), 1200, ONE_GOOD_SUBCHANNEL)
    assert bookings[-1].attempts[0] == Attempt(0, subchannel=2, power_dbm=0)
    own, readings = result.sensors["s1"], cell.readings(cell.opened_at)
    assert own.mean_age_slots == pytest.approx(10, rel=0.01)
    assert readings["mean_current_ua"] == pytest.approx(own.mean_current_ua, rel=0.01)
    assert readings["battery_days"] == pytest.approx(own.battery_days, rel=0.01)
    assert readings["grants"] == own.packets
    assert readings["losses"] == own.losses


@pytest.mark.parametrize(("limit", "slots"), [(1, 150), (1.5, 200), (2.25, 300), (450, 20_000), (10_000, 500_000)])
def test_any_limit_is_met_without_waste(limit, slots):
    for own in play(booked(3, limit=limit, subchannels=8), slots)[1].sensors.values():
        assert 0.95 <= own.mean_age_slots / limit <= 1.02


def test_a_crowd_that_joins_at_once_keeps_apart():
    _, result, _ = play(booked(40, limit=10, subchannels=16), 600, ONE_GOOD_SUBCHANNEL * 4)
    sensors = result.sensors.values()
    # Joining is by chance, and a wait of five tries or more takes longer than this run to repay.
    prompt = [own.mean_age_slots for own in sensors if own.joins < 5]
    assert len(prompt) >= 35
    assert max(prompt) < 1.02 * 10
    assert sum(own.collisions - (own.joins - 1) for own in sensors) < 0.03 * 40 * 600 / 19


def test_it_leaves_a_jammed_subchannel_however_strong():
    attempts, _ = first_attempts(booked(3), 1200, [-60, -75, -75, -75], jam=(((0,), 0.5),))
    assert np.mean([one.subchannel == 0 for one in attempts]) < 0.05


@pytest.mark.parametrize(("error_db", "gain_db", "level_dbm"), [(8, -86, 8), (-12, -92, 0)])
def test_it_learns_the_receivers_real_sensitivity(error_db, gain_db, level_dbm):
    attempts, result = first_attempts(booked(3), 1500, gain_db, sensitivity_error_db=error_db)
    assert np.mean([one.power_dbm == level_dbm for one in attempts]) > 0.9
    assert result.worst_age < 1.02


def test_a_lost_acknowledgement_costs_a_retry_and_never_a_round():
    cell, result, _ = play(booked(2), 2000, ack_loss=0.2)
    for own, current_ua in zip(result.sensors.values(), cell.readings(0)["mean_current_ua"], strict=True):
        assert own.mean_age_slots == pytest.approx(10, rel=0.01)
        assert own.packets < 1.15 * 2000 / 19 / 0.8
        assert current_ua == pytest.approx(own.mean_current_ua, rel=0.01)


def test_it_recovers_when_a_link_suddenly_falls():
    plan, gain_db = booked(), np.full((1500, 1, 4), -60.0)
    gain_db[700:] = -93
    fleet = Scenario(trace=Trace(gain_db)).fleet(plan)
    bookings = [one for schedule in in_memory.schedules(Cell(plan), fleet, 850) for one in schedule.bookings]
    assert bookings[-1].attempts[0].power_dbm == 8
    assert fleet.result().worst_age < 1.02


@pytest.mark.parametrize(("sample_energy_j", "resample"), [(0, True), (1e-7, True), (0.24, False)])
def test_a_costly_sample_is_resent(sample_energy_j, resample):
    cell, result, bookings = play(booked(sample_energy_j=sample_energy_j), 1500, -95)
    own = result.sensors["s1"]
    assert {one.resample for one in bookings} == {resample}
    assert own.mean_age_slots == pytest.approx(10, rel=0.02)
    assert cell.readings(0)["energy_j"] == pytest.approx(own.energy_j, rel=0.03)


def test_a_radio_with_no_table_is_turned_down_too():
    plan = booked(tx_current_ma=None, exchange_energy_j=None, max_power_dbm=20, power_step_db=2)
    levels_dbm = [one.power_dbm for one in first_attempts(plan, 800, -70)[0]]
    assert all(-22 <= level <= -10 and level % 2 == 0 for level in levels_dbm)


def test_every_booking_follows_the_protocol():
    plan = replace(booked(5), sensors=booked(3, limit=2).sensors + booked(5, limit=70).sensors[3:])
    bookings = play(plan, 300, -92)[2]
    for one in bookings:
        after = [attempt.after_slots for attempt in one.attempts]
        assert after == sorted(set(after))
        assert after[-1] < one.every_slots
        assert 0 <= one.slot < one.every_slots
        assert len(after) <= 8
        assert {attempt.power_dbm for attempt in one.attempts} <= {0, 8}
    numbers = [one.number for one in bookings if one.sensor == 0]
    assert numbers == sorted(set(numbers))


def test_all_three_ways_to_wake_share_a_cell_without_collisions():
    plan = sleepers.plan(*["to_send", "every_slot", "to_report"] * 3, limit=4)
    cell, result, _ = play(plan, 700, ONE_GOOD_SUBCHANNEL)
    assert result.worst_age < 1.02
    assert sum(own.losses for own in result.sensors.values()) < 0.08 * 9 * 100
    own_ua = [own.mean_current_ua for own in result.sensors.values()]
    assert cell.readings(cell.opened_at)["mean_current_ua"] == pytest.approx(own_ua, rel=0.05)


def test_a_sleeper_is_silent_only_once_it_is_overdue_and_its_outage_is_not_repaid():
    plan = booked(limit=100)
    cell, fleet, silent = Cell(plan), sleepers.fleet(plan, dead=(("s1", 2000, 6000),)), []
    for schedule in in_memory.schedules(cell, fleet, 1990):
        assert not cell.readings(cell.opened_at)["health"].any(), schedule.slot
    for slot in range(1990, 2600):
        cell.poll(slot)
        silent.append(cell.readings(slot)["health"] == Health.SILENT)
    assert 200 < np.argmax(silent) < 420
    cell, _, bookings = play(plan, 8000, dead=(("s1", 2000, 6000),))
    assert min(one.every_slots for one in bookings[-2:]) > 190
    # It is also charged the attempts that it would have made if the gateway had been the one to fail.
    assert 0 < cell.readings(8000)["mean_current_ua"] - (3 + LOWER_LEVEL_UC / 199) < 8 * 70 / 4000


def test_jumping_idle_slots_changes_no_booking(monkeypatch):
    jumped = play(booked(3, limit=30), 1000, -88)[2]
    monkeypatch.setattr(Cell, "idle_slots", 0)
    assert play(booked(3, limit=30), 1000, -88)[2] == jumped


def test_what_was_learnt_survives_a_reload_and_follows_the_id():
    plan = booked(2)
    old = play(plan, 800, [ONE_GOOD_SUBCHANNEL, ONE_GOOD_SUBCHANNEL[::-1]])[0]
    new = Cell(replace(plan, sensors=tuple(replace(one, limit_slots=20) for one in plan.sensors[::-1])))
    new.take_over(old)
    while not new.bookings():
        new.poll(new.deadline)
    assert [(one.attempts[0].subchannel, one.attempts[0].power_dbm) for one in new.bookings()] == [(1, 0), (2, 0)]
    assert min(one.number for one in new.bookings()) > max(one.number for one in old.bookings())
    np.testing.assert_equal(new.saved_state().cell["subchannel_packets"], old.saved_state().cell["subchannel_packets"])


def test_a_gateway_that_renumbers_does_not_strand_the_sleepers():
    assert play(booked(3, clock="gateway"), 1500, gateway_restart_every=400)[1].worst_age < 1.02


def test_in_lockstep_a_slot_waits_for_the_gateways_batch():
    cell = Cell(booked(clock="lockstep"))
    assert [cell.poll(0), cell.poll(0.9)] == [Beacon(0), None]
    assert cell.receive(no_reports(0), 0.9) is None
    assert [type(cell.poll(0.9)), cell.poll(0.9), cell.poll(1.8)] == [Schedule, Beacon(1), None]
    assert (type(cell.poll(1.9)), cell.counts.missing_reports) == (Schedule, 0)


receptions = st.builds(
    Reception,
    st.none() | st.integers(0, 60),
    st.none() | st.integers(0, 9) | st.just(2**53),
    st.none() | st.integers(0, 5),
    st.none() | st.floats(-400, 400),
    st.none() | st.floats(-400, -1),
)


@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1, 1, 5, 900]), st.integers(0, 9), st.integers(0, 1), receptions), max_size=25
    )
)
def test_no_order_of_packets_corrupts_the_bookings(script):
    plan = booked(2, limit=3, clock="gateway")
    cell, slot = Cell(plan), 0
    for gap, late, sensor, reception in script:
        cell.receive(no_reports(slot := slot + gap), slot)
        cell.poll(slot)
        cell.receive(Update(max(slot - late, 0), sensor, reception=reception), slot)
    memory = cell.saved_state()
    assert all(np.isfinite(column).all() for column in (memory.columns | memory.cell).values())
    assert all(1 <= one.every_slots <= 8 for one in cell.bookings())


def test_even_a_deep_debt_leaves_a_round_its_retries():
    plan = booked(limit=4)
    cell, fleet = Cell(plan), sleepers.fleet(plan)
    list(in_memory.schedules(cell, fleet, 50))
    cell.scheduler.booked.advance(0, excess_age=np.array([1e4]))
    bookings = [one for schedule in in_memory.schedules(cell, fleet, 100) for one in schedule.bookings]
    assert min(one.every_slots for one in bookings) == 4


def test_an_overfull_cell_slows_everyone_down_and_does_not_collapse():
    plan = booked(17, limit=3)
    cell, fleet = Cell(plan), sleepers.fleet(plan, -80, join_within_slots=100)
    list(in_memory.schedules(cell, fleet, 300))
    before = fleet.result().sensors.values()
    list(in_memory.schedules(cell, fleet, 200))
    pairs = list(zip(before, fleet.result().sensors.values(), strict=True))
    assert sum(late.collisions - early.collisions for early, late in pairs) < 0.1 * 200 * 2
    assert min(late.packets - early.packets for early, late in pairs) > 200 / 15
    assert cell.is_overloaded()


@pytest.mark.parametrize("wait_slots", [40, 430])
def test_a_wait_to_join_is_not_repaid(wait_slots):
    bookings = play(booked(2, limit=15), 1200, dead=(("s2", 0, wait_slots),))[2]
    assert min(one.every_slots for one in bookings) >= 27


def test_a_cell_with_no_reporters_never_loads_scipy():
    script = (
        "import sys, pathlib, aoi_adapters.daemon.daemon; "
        "from aoi_adapters.config import load_config; from aoi_controller.cell import Cell; "
        "Cell(load_config(pathlib.Path(sys.argv[1])).plan).poll(0); print('scipy' in sys.modules)"
    )
    example = Path(__file__).parents[4] / "examples/battery.yaml"
    assert subprocess.check_output([sys.executable, "-c", script, example]) == b"False\n"


def test_an_outage_is_not_repaid_by_a_sensor_that_was_heard_in_its_last_slot():
    plan = booked(limit=15, clock="gateway")
    cell, fleet = Cell(plan), sleepers.fleet(plan)
    heard_in = next(
        one.slot for one in in_memory.schedules(cell, fleet, 200) if one.slot > 99 and not cell.sample_age_slots(0)
    )
    bookings = play(plan, heard_in + 4200, gateway_down=((heard_in + 1, heard_in + 3601),))[2]
    assert min(one.every_slots for one in bookings) >= 27


def test_a_reload_books_only_the_sensors_that_it_changes():
    plan = booked(3)
    old = play(plan, 200)[0]
    first, second, third = plan.sensors
    new = Cell(replace(plan, sensors=(third, replace(second, limit_slots=30), replace(first, name="Shed"))))
    new.take_over(old)
    assert new.bookings() == [replace(old.bookings()[2], sensor=0), replace(old.bookings()[0], sensor=2)]
    while len(new.bookings()) < 3:
        new.poll(new.deadline)
    assert new.bookings()[1].every_slots > 50

import pytest

from aoi_controller.cell import Cell
from aoi_simulator.scenario import Scenario
from aoi_simulator.studies import in_memory
from aoi_simulator.world.faults import Faults
from aoi_simulator.world.fleet import Fleet
from tests.simulator import sleepers

CLOCKS = ["timer", "lockstep", "gateway"]


@pytest.mark.parametrize("clock", CLOCKS)
def test_all_three_ways_to_wake_share_a_cell(clock):
    plan = sleepers.plan("every_slot", "to_report", "to_send", limit=5, clock=clock)
    result = in_memory.run(sleepers.fleet(plan, -75.0), 300)
    awake, dozing, booked = (one.current_ua_by_use["reports"] for one in result.sensors.values())
    assert result.slots == 300
    assert result.worst_age < 1.1
    assert awake > dozing > booked == 0


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_booked_cell_jumps_over_its_idle_slots_to_the_same_result(clock, monkeypatch):
    plan, begun, begin = sleepers.plan("to_send", "to_send", limit=60, clock=clock), [], Fleet.begin
    monkeypatch.setattr(Fleet, "begin", lambda *arguments: begun.append(arguments) or begin(*arguments))
    jumped = in_memory.run(Scenario(1).fleet(plan), 1200)
    assert len(begun) < 200
    monkeypatch.setattr(Fleet, "idle_slots", 0)
    stepped = Scenario(1).fleet(plan)
    assert len(list(in_memory.schedules(Cell(plan), stepped, 1200))) == 1200
    assert jumped == stepped.result()


@pytest.mark.parametrize("clock", CLOCKS)
def test_only_booked_sensors_stay_fresh_while_the_controller_is_down(clock):
    plan = sleepers.plan("every_slot", "to_send", limit=5, clock=clock)
    result = in_memory.run(Scenario(faults=Faults(controller_down=((50, 250),))).fleet(plan), 300)
    awake, booked = result.sensors.values()
    assert result.slots == 300
    assert awake.mean_age_slots > 60
    assert awake.age_slots < 20
    assert booked.mean_age_slots < 6


@pytest.mark.parametrize("clock", CLOCKS)
def test_nothing_is_heard_while_the_gateway_is_down_and_everyone_is_soon_after(clock):
    plan = sleepers.plan("every_slot", "to_send", limit=15, clock=clock)
    during, after = (in_memory.run(sleepers.fleet(plan, gateway_down=((50, 200),)), slots) for slots in (190, 240))
    assert during.slots == 190
    assert min(sensor.age_slots for sensor in during.sensors.values()) >= 140
    assert max(sensor.age_slots for sensor in after.sensors.values()) < 40


def test_a_crowded_cell_is_heard_within_two_periods_of_the_gateways_return():
    plan = sleepers.plan(*["to_send"] * 30, limit=15, clock="gateway")
    result = in_memory.run(sleepers.fleet(plan, gateway_down=((150, 850),), join_within_slots=60), 850 + 2 * 29)
    heard = [sensor.age_slots < 2 * 29 for sensor in result.sensors.values()]
    assert sum(heard) >= 27


def test_in_a_long_outage_a_sensor_pays_for_probes_and_sends_one_round_of_packets():
    plan = sleepers.plan("to_send", limit=15, clock="gateway")
    before, after = (
        in_memory.run(sleepers.fleet(plan, gateway_down=((100, 10_100),)), slots).sensors["s1"]
        for slots in (100, 10_100)
    )
    assert after.packets - before.packets <= 8
    assert after.probes > 10_000 / 29
    assert after.energy_j - before.energy_j > after.probes * 30e-6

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

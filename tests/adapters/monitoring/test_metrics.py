"""The Prometheus page."""

from dataclasses import replace

import pytest

from aoi_adapters.monitoring.counter_baseline import CounterBaseline
from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_controller.cell import Cell
from aoi_controller.events import Update
from aoi_controller.plan import Sensor
from aoi_simulator.studies import in_memory
from tests import cells
from tests.adapters.monitoring.views import IDEAL, Network, gateway_cell, metrics, run, status
from tests.simulator import sleepers


def test_current_and_battery_life_appear_only_where_they_are_known():
    snapshot = Snapshot.of(run(gateway_cell(), 200), 199)
    sensors, series = status(snapshot)["sensors"], metrics(snapshot)
    assert set(sensors["b"]) - set(sensors["a"]) == {"mean_current_ua", "battery_days", "battery_days_left"}
    current_a = (3 + 5000 * 0.01 * sensors["b"]["grants"] / 199) / 1e6
    assert {name: value for name, value in series.items() if "amperes" in name or "battery" in name} == pytest.approx(
        {
            'aoi_sensor_mean_current_amperes{sensor="b"}': current_a,
            'aoi_sensor_battery_life_seconds{sensor="b"}': 0.230 * 3600 / current_a,
            'aoi_sensor_battery_left_seconds{sensor="b"}': 0.230 * 3600 / current_a,
        },
        rel=0.05,
    )
    assert series['aoi_sensor_info{sensor="b",wakes="every_slot"}'] == 1


def test_counters_count_from_the_start_and_through_a_reload_while_status_keeps_the_totals():
    cell = run(gateway_cell(), 100)
    baseline, before = CounterBaseline.of(cell, 99), status(Snapshot.of(cell, 99))["sensors"]["b"]
    reloaded = gateway_cell(Sensor("new", 4, IDEAL), cell.plan.sensors[1])
    reloaded.take_over(cell)
    snapshot = Snapshot.of(run(reloaded, 50), 149, baseline.for_sensors(reloaded.plan.ids))
    after, series = status(snapshot)["sensors"], metrics(snapshot)
    for name, total in (
        ("energy_joules", "energy_j"),
        ("radiated_energy_joules", "radiated_energy_j"),
        ("grants", "grants"),
    ):
        assert series[f'aoi_sensor_{name}_total{{sensor="b"}}'] == after["b"][total] - before[total] > 0
        assert series[f'aoi_sensor_{name}_total{{sensor="new"}}'] == after["new"][total] > 0


def test_a_counter_does_not_fall_when_a_loss_is_taken_back():
    cell = gateway_cell()
    baseline, counted = CounterBaseline.of(cell, 0), []
    for lost in (2, -1, 2):
        cell.scheduler.accounting.meter.count(0, lost=lost)
        counted.append(metrics(Snapshot.of(cell, 0, baseline))['aoi_sensor_losses_total{sensor="a"}'])
    assert counted == [2, 2, 3]


def test_a_reported_charge_is_a_ratio():
    series = metrics(Network(1, percent=[80]).send_for(hours=1).snapshot())
    assert series['aoi_sensor_battery_ratio{sensor="0000000000000000"}'] == pytest.approx(0.8)


@pytest.mark.parametrize("wakes", ["every_slot", "to_report", "to_send"])
def test_radiated_energy_is_the_fleets_own_power_times_the_airtime(wakes):
    plan = sleepers.plan(wakes)
    cell, fleet = Cell(plan), sleepers.fleet(plan)
    baseline = CounterBaseline.of(cell, 0)
    list(in_memory.schedules(cell, fleet, 300))
    cell.catch_up()
    [radiated_j] = [value for name, value in metrics(Snapshot.of(cell, 299, baseline)).items() if "radiated" in name]
    assert radiated_j == pytest.approx(fleet.result().mean_power_w * 300 * plan.sensors[0].radio.airtime_s, rel=0.01)


def test_a_lorawan_device_has_no_radiated_energy_because_its_power_is_unknown():
    assert not [name for name in metrics(Network(1).send_for(hours=1).snapshot()) if "radiated" in name]


@pytest.mark.parametrize("scrape_every_s", [1, 4, 60])
def test_the_counters_and_the_peak_give_the_true_figures_at_any_scrape_interval(scrape_every_s):
    """Samples come every four slots, so the gauge of age is the same at each scrape. One gap lasts 20 slots."""
    cell = Cell(replace(cells.plan(1), sensors=(Sensor("a", 4, IDEAL, max_age_slots=10),)))
    baseline, scrapes, ages, sampled = CounterBaseline.of(cell, 0), [], [], 0
    for slot in range(481):
        while cell.poll(slot):
            pass
        if slot % scrape_every_s == 0:
            series = metrics(Snapshot.of(cell, slot, baseline))
            scrapes.append({name.partition("{")[0].removeprefix("aoi_sensor_"): one for name, one in series.items()})
        ages.append(slot - sampled)
        if slot % 4 == 0 and not 128 < slot < 148:
            cell.receive(Update(slot, 0), slot)
            sampled = slot
    assert scrapes[-1]["age_integral_total"] - scrapes[0]["age_integral_total"] == sum(ages[:-1])
    assert scrapes[-1]["stale_seconds_total"] - scrapes[0]["stale_seconds_total"] == 10
    assert max(scrape["recent_peak_age_seconds"] for scrape in scrapes) == 20
    assert scrapes[-1]["recent_peak_age_seconds"] == 4


def test_percent_signs_in_an_id_stay_text():
    cell = run(gateway_cell(Sensor("50%b%%", 4, IDEAL), Sensor("%", 8, IDEAL)), 3)
    series = metrics(Snapshot.of(cell, 2))
    assert [series[f'aoi_sensor_age_limit_seconds{{sensor="{one}"}}'] for one in ("50%b%%", "%")] == [4, 8]

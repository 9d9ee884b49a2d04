"""The Prometheus page."""

import pytest

from aoi_adapters.monitoring.origin import Origin
from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_controller.plan import Sensor
from tests.adapters.monitoring.views import IDEAL, Network, gateway_cell, metrics, run, status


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
    origin, before = Origin.of(cell, 99), status(Snapshot.of(cell, 99))["sensors"]["b"]
    reloaded = gateway_cell(Sensor("new", 4, IDEAL), cell.plan.sensors[1])
    reloaded.take_over(cell)
    snapshot = Snapshot.of(run(reloaded, 50), 149, origin.for_sensors(reloaded.plan.ids))
    after, series = status(snapshot)["sensors"], metrics(snapshot)
    for name, total in (("energy_joules", "energy_j"), ("grants", "grants")):
        assert series[f'aoi_sensor_{name}_total{{sensor="b"}}'] == after["b"][total] - before[total] > 0
        assert series[f'aoi_sensor_{name}_total{{sensor="new"}}'] == after["new"][total] > 0


def test_a_counter_does_not_fall_when_a_loss_is_taken_back():
    cell = gateway_cell()
    origin, counted = Origin.of(cell, 0), []
    for lost in (2, -1, 2):
        cell.scheduler.accounting.meter.count(0, lost=lost)
        counted.append(metrics(Snapshot.of(cell, 0, origin))['aoi_sensor_losses_total{sensor="a"}'])
    assert counted == [2, 2, 3]


def test_a_reported_charge_is_a_ratio():
    series = metrics(Network(1, percent=[80]).send_for(hours=1).snapshot())
    assert series['aoi_sensor_battery_ratio{sensor="0000000000000000"}'] == pytest.approx(0.8)

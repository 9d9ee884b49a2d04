"""Status, metrics and the log, on a cell whose time the test sets."""

import json
from dataclasses import replace

import numpy as np
import pytest
from structlog.testing import capture_logs

from aoi_adapters.cli import terminal
from aoi_adapters.cli.status_view import render
from aoi_adapters.monitoring.gateway_monitor import GatewayMonitor
from aoi_adapters.monitoring.health_log import HealthLog
from aoi_adapters.monitoring.metrics import Metrics, Vitals
from aoi_adapters.monitoring.snapshot import Origin, Snapshot
from aoi_adapters.units import span
from aoi_controller.cell import Cell
from aoi_controller.events import Batch, Update
from aoi_controller.plan import Plan, Sensor, Timing
from tests.cells import radio

IDEAL = radio(4, airtime_s=0.0032, sample_energy_j=60e-6)
REAL = radio(4, tx_current_ma={0: 5}, sensitivity_dbm=-95, sleep_current_ua=3, battery_mah=230)


def gateway_cell(*sensors):
    cell = Cell(Plan(sensors or (Sensor("a", 4, IDEAL), Sensor("b", 4, REAL)), Timing("gateway")))
    cell.wait_from(0)
    return cell


def run(cell, slots):
    """Slot n begins at n seconds, and every grant is delivered."""
    everyone = np.arange(len(cell.plan.sensors))
    for slot in range(cell.next_slot, cell.next_slot + slots):
        cell.receive(Batch(slot, everyone, np.full((len(everyone), 4), -60.0)), slot)
        while schedule := cell.poll(slot):
            for grant in schedule.grants:
                cell.receive(Update(slot, grant.sensor), slot)
    return cell


def status(snapshot, ready=True):
    return json.loads(snapshot.status_json("c", ready))


def shown(fetched):
    with (console := terminal.console()).capture() as capture:
        console.print(render(fetched, None))
    return [line.rstrip() for line in capture.get().splitlines()]


def metrics(snapshot):
    page = Metrics().page("c", snapshot, Vitals(True, 1, 0, 0, 0, True)).decode()
    return {
        name: float(value) for name, _, value in (line.rpartition(" ") for line in page.splitlines() if line[0] != "#")
    }


def test_current_and_battery_life_appear_only_where_they_are_known():
    snapshot = Snapshot.of(run(gateway_cell(), 200), 199)
    sensors, series = status(snapshot)["sensors"], metrics(snapshot)
    assert set(sensors["b"]) - set(sensors["a"]) == {"mean_current_ua", "battery_days"}
    current_a = (3 + 5000 * 0.01 * sensors["b"]["grants"] / 199) / 1e6
    assert {name: value for name, value in series.items() if "amperes" in name or "battery" in name} == pytest.approx(
        {
            'aoi_sensor_mean_current_amperes{sensor="b"}': current_a,
            'aoi_sensor_battery_life_seconds{sensor="b"}': 0.230 * 3600 / current_a,
        },
        rel=0.05,
    )
    assert series['aoi_sensor_info{sensor="b",wakes="every_slot"}'] == 1
    life_s = sensors["b"]["battery_days"] * 86400
    assert shown(status(snapshot))[0] == f"c: all fresh; shortest battery life {span(life_s)} (b)"


def test_the_table_shows_energy_over_time_as_power():
    cell = run(gateway_cell(*(Sensor(f"s{number}", 4, IDEAL) for number in range(10))), 200)
    lines = shown(status(Snapshot.of(cell, 199)))
    total, unit = lines[1].partition(" in all")[0].split()[-2:]
    assert (float(total), unit, lines[3].split()[-2]) == (pytest.approx(10 * 60 / 7, rel=0.1), "uW", "uW")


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
    for losses in (2, 1, 3):
        cell.scheduler.meter.losses[0] = losses
        counted.append(metrics(Snapshot.of(cell, 0, origin))['aoi_sensor_losses_total{sensor="a"}'])
    assert counted == [2, 2, 3]


def test_when_the_batches_stop_ages_grow_and_sensors_go_silent_everywhere():
    cell, health_log = run(gateway_cell(), 20), HealthLog()
    snapshot = Snapshot.of(cell, 140, gateway_silent=True)
    assert [(one["age_slots"] > 120, one["health"]) for one in status(snapshot)["sensors"].values()] == [
        (True, "silent")
    ] * 2
    series = metrics(snapshot)
    assert series['aoi_sensor_age_seconds{sensor="a"}'] == status(snapshot)["sensors"]["a"]["age_slots"]
    assert (series["aoi_slot_overdue_seconds"], series['aoi_sensor_online{sensor="a"}']) == (120, 0)
    assert shown(status(snapshot))[0].startswith("c: GATEWAY RADIO SILENT, 2 offline")
    with capture_logs() as lines:
        for now in (19, 140, 140, 141):
            health_log.review(cell, now)
    assert [(line["sensors"], "silent" in line["event"]) for line in lines] == [(["a", "b"], True)]


def test_the_radio_is_blamed_only_for_time_in_which_it_could_have_been_heard():
    cell, watch, verdicts = run(gateway_cell(), 20), GatewayMonitor("aoi/c/csi"), []
    with capture_logs() as lines:
        for listening, now in ((True, 19), (False, 100), (True, 101), (True, 112), (True, 113)):
            watch.review(cell, listening, now)
            verdicts.append(watch.silent)
        watch.review(run(cell, 95), True, 114)
    assert (verdicts, watch.silent) == ([False, False, False, True, True], False)
    assert [line["event"].partition(":")[0] for line in lines] == [
        "the gateway radio is silent",
        "the gateway radio is back",
    ]


def test_with_no_broker_no_sensor_is_listed_as_ok():
    states = [
        {line.split()[1] for line in shown(status(Snapshot.of(gateway_cell(), now), ready=False))[3:]}
        for now in (1, 99)
    ]
    assert states == [{"unknown"}, {"silent"}]


@pytest.mark.parametrize("wakes", ["to_report", "to_send"])
def test_a_sleeper_is_neither_missing_nor_silent_before_it_is_due(wakes):
    cell, health_log = gateway_cell(Sensor("a", 450, REAL, wakes=wakes)), HealthLog()
    with capture_logs() as lines:
        for slot in range(0, 899, 29):
            cell.receive(Batch(slot, np.arange(0), np.zeros((0, 4))), slot)
            cell.poll(slot)
            health_log.review(cell, slot)
    assert (lines, status(Snapshot.of(cell, 870))["sensors"]["a"]["health"]) == ([], "ok")
    if wakes == "to_send":
        assert metrics(Snapshot.of(cell, 870))["aoi_reports_missing_total"] == 0


def test_a_reload_logs_no_change_twice_and_none_for_a_sensor_that_is_gone():
    cell, health_log = gateway_cell(), HealthLog()
    health_log.review(cell, 99)
    reloaded = gateway_cell(cell.plan.sensors[1])
    health_log.forget_all_but(["b"])
    with capture_logs() as lines:
        health_log.review(reloaded, 100)
    assert lines == []


def test_a_lorawan_cell_is_shown_in_times_and_with_its_own_readings():
    snapshot = Snapshot.of(run(gateway_cell(), 2), 1)
    own = {"downlinks": np.array([1, 0]), "interval_s": np.array([600, np.nan]), "battery_percent": np.array([80.0, 5])}
    snapshot = replace(snapshot, sensors=snapshot.sensors | own)
    assert metrics(snapshot)['aoi_sensor_battery_ratio{sensor="a"}'] == pytest.approx(0.8)
    assert "4.0 s 10 min 80%" in " ".join(" ".join(shown(status(snapshot))).split())


def test_the_status_of_an_older_daemon_can_be_shown():
    fetched = status(Snapshot.of(run(gateway_cell(Sensor("a", 4, IDEAL)), 9), 8))
    del fetched["gateway_silent"], fetched["sensors"]["a"]["wakes"], fetched["sensors"]["a"]["mean_draw_w"]
    assert shown(fetched)[3].split()[:2] == ["a", "ok"]


@pytest.mark.parametrize(
    ("seconds", "text"), [(0.5, "0.5 s"), (90, "90 s"), (900, "15 min"), (129600, "36 h"), (1.45e8, "4.6 years")]
)
def test_a_span_of_time_is_given_in_a_fitting_unit(seconds, text):
    assert span(seconds) == text

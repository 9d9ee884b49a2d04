"""One snapshot feeds every view."""

import msgspec
import pytest
from structlog.testing import capture_logs

from aoi_adapters.cli.status_reply import SensorStatus
from aoi_adapters.monitoring.health_log import HealthLog
from aoi_adapters.monitoring.page.overview import Overview, Question
from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.monitoring.timeline import Timeline
from aoi_adapters.monitoring.troubles import Trouble
from aoi_controller.accounting.sensor_state import SensorState
from aoi_controller.events import Update
from aoi_controller.plan import Sensor
from aoi_controller.readings import Reading
from tests.adapters.monitoring.views import REAL, Network, gateway_cell, metrics, run, shown, status

AWKWARD = 'Cold "store" \\ {2} [red] <b>'


def page(snapshot, cell):
    return msgspec.json.decode(Overview("c", snapshot, Timeline(cell).recent_packets(0)).answer(Question(), True))


@pytest.fixture(scope="module")
def cell():
    return run(gateway_cell(Sensor("a", 4, REAL, name=AWKWARD)), 50)


@pytest.mark.parametrize("state", SensorState, ids=lambda state: state.name)
def test_every_view_gives_the_controllers_state(cell, state):
    snapshot, word = Snapshot.of(cell, 49), state.name.lower()
    snapshot.sensors["state"][0] = state
    assert status(snapshot)["sensors"]["a"]["state"] == word
    assert page(snapshot, cell)["chosen"]["state"] == word
    assert snapshot.summary(0).state == word
    assert [one for one in metrics(snapshot) if "_state" in one] == [f'aoi_sensor_state{{sensor="a",state="{word}"}}']
    verdict, *_, row = shown(status(snapshot))
    assert f"  {word.replace('_', ' ')}  " in row
    assert ("all fresh" in verdict) == (word == "fresh")
    assert snapshot.summary_line().startswith("1 of 1" if word == "fresh" else "0 of 1 sensors fresh, 1 ")


@pytest.mark.parametrize(
    ("trouble", "flag", "series"),
    [
        (Trouble.NO_BROKER, "ready", "aoi_broker_connected"),
        (Trouble.GATEWAY_SILENT, "gateway_silent", "aoi_gateway_silent"),
        (Trouble.NOTHING_HEARD, "nothing_heard", "aoi_nothing_heard"),
        (Trouble.SECOND_CONTROLLER, "second_controller", "aoi_second_controller"),
        (Trouble.SECOND_GATEWAY, "second_gateway", "aoi_second_gateway"),
        (Trouble.LOOP_STOPPED, "loop_stopped", "aoi_loop_stopped"),
        (Trouble.REPORTS_LATE, "reports_late", "aoi_cell_reports_late"),
        (Trouble.GRANTS_LOST, "grants_lost", "aoi_cell_grants_lost"),
        (Trouble.POLICY_FAILED, "policy_failed", "aoi_policy_failed"),
        (Trouble.OVERLOADED, "overloaded", "aoi_cell_overloaded"),
        (Trouble.RELOAD_REFUSED, "reload_refused", "aoi_config_last_reload_successful"),
    ],
)
def test_every_view_names_each_trouble(cell, trouble, flag, series):
    healthy, troubled = Snapshot.of(cell, 49), Snapshot.of(cell, 49, troubles=[trouble])
    assert status(healthy)[flag] == (flag == "ready")
    assert status(troubled)[flag] != status(healthy)[flag]
    assert metrics(troubled)[series] == 1 - metrics(healthy)[series]
    assert [one["title"] for one in page(troubled, cell)["cell"]["troubles"]] == [trouble.title]
    assert shown(status(troubled))[0].startswith(f"c: {trouble.title.upper()}, ")
    assert troubled.summary_line().endswith(trouble.title)


def test_the_terminal_asks_for_no_figure_that_the_cell_lacks():
    assert set(SensorStatus.__struct_fields__) - set(Reading) == {"name", "wakes"}


def test_a_name_is_text_in_every_view_and_a_label_of_one_series(cell):
    snapshot = Snapshot.of(cell, 140)
    assert status(snapshot)["sensors"]["a"]["name"] == AWKWARD
    assert page(snapshot, cell)["chosen"]["label"] == AWKWARD
    assert shown(status(snapshot))[-1].startswith(f"{AWKWARD}  a ")
    assert [one for one in metrics(snapshot) if "Cold" in one] == [
        r'aoi_sensor_info{sensor="a",wakes="every_slot",name="Cold \"store\" \\ {2} [red] <b>"}'
    ]
    with capture_logs() as lines:
        HealthLog().review(snapshot)
    assert lines[0]["names"] == [AWKWARD]


def test_a_name_is_whole_but_cannot_break_a_line_or_steer_a_terminal():
    hostile = "a\n\x1b[2J\u202e" + "b" * 500
    snapshot = Snapshot.of(gateway_cell(Sensor("a", 4, REAL, name=hostile)), 0, unlisted={"00": hostile})
    expected = "a\ufffd\ufffd[2J\ufffd" + "b" * 92 + "…"
    assert snapshot.names == [expected[:-1] + "b" * 408]
    assert status(snapshot)["unlisted"] == {"00": expected}


def test_when_the_batches_stop_ages_go_on_growing(cell):
    snapshot = Snapshot.of(cell, 170, troubles=[Trouble.GATEWAY_SILENT])
    sensor, series = status(snapshot)["sensors"]["a"], metrics(snapshot)
    assert series['aoi_sensor_age_seconds{sensor="a"}'] == sensor["age_slots"] >= 120
    assert series["aoi_slot_overdue_seconds"] == 120
    assert sensor["state"] == "unknown"
    assert sensor["stale"] == series['aoi_sensor_stale{sensor="a"}'] == 1
    assert sensor["health"] == "ok"


def test_a_summary_is_the_state_topics_json_and_is_right_in_the_slot_of_a_packet():
    cell = gateway_cell(Sensor("a", 900, REAL, wakes="to_send"))
    assert msgspec.to_builtins(Snapshot.of(run(cell, 100), 99).summary(0)) == {
        "state": "not_heard",
        "name": "a",
        "last_seen": None,
        "mean_age_s": None,
        "limit_s": 900,
        "battery_percent": None,
        "battery_days_left": None,
        "stale": False,
        "max_age_s": 3600,
        "problem": None,
        "battery_v": None,
        "battery_low": None,
    }
    cell.set_clock(1e9)
    cell.receive(Update(99, 0), 99)
    assert Snapshot.of(cell, 99).summary(0).last_seen.timestamp() == 1e9 + 99


def test_a_silent_sensors_mean_age_is_a_mean_and_not_its_age_now():
    network = Network(2).send_for(hours=10).send_for(hours=10, devices=[0])
    sensor = status(network.snapshot())["sensors"][network.plan.ids[1]]
    assert sensor["state"] == "silent"
    assert sensor["recent_mean_age_slots"] == pytest.approx(sensor["age_slots"] / 4, rel=0.1)


def test_devices_that_stop_together_are_one_trouble_by_the_time_that_the_first_is_silent():
    network = Network(5).send_for(hours=5)
    while SensorState.SILENT not in network.snapshot().states:
        network.send_for(hours=1 / 60, devices=[])
    assert network.snapshot().troubles == (Trouble.NOTHING_HEARD,)
    assert network.send_for(hours=0.5, devices=[0]).snapshot().troubles == ()


def test_devices_that_stop_one_after_another_are_not():
    network = Network(2).send_for(hours=5).send_for(hours=5, devices=[0]).send_for(hours=5, devices=[])
    assert set(network.snapshot().states) == {SensorState.SILENT}
    assert network.snapshot().troubles == ()


def test_the_lowest_battery_is_the_lowest_among_live_sensors():
    network = Network(3, percent=[50, 3, 20]).send_for(hours=2)
    assert network.snapshot().lowest_battery == 1
    assert network.send_for(hours=5, devices=[0, 2]).snapshot().lowest_battery == 2


def test_a_cell_with_no_sensors_yet_has_every_view():
    network = Network(0).send_for(hours=1)
    snapshot = network.snapshot(unlisted={"00": ""})
    HealthLog().review(snapshot)
    verdict, note = shown(status(snapshot))
    assert verdict == "c: no device has been heard yet"
    assert note == "heard, but not watched (list them, or see lorawan.watch_all): 00"
    assert page(snapshot, network.cell)["chosen"] is None
    assert metrics(snapshot)["aoi_broker_connected"] == 1

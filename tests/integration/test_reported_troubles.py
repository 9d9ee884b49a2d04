"""What the real daemon says about itself when something beside it is wrong."""

import json

import pytest

from aoi_adapters.cli.aoictl import app as aoictl
from tests.adapters.cli.test_aoictl import invoke
from tests.players import Tap, playing
from tests.processes import Daemon, until


def verdict(daemon):
    return invoke(aoictl, "status", "--url", daemon.address).stdout.splitlines()[0]


def test_a_gateway_radio_that_stops_is_named(mosquitto, tmp_path):
    with Daemon(tmp_path, mosquitto.url, slot={"clock": "gateway"}) as daemon:
        with playing(daemon):
            until(lambda: daemon.status()["sensors"]["s1"]["updates"])
        until(lambda: (now := daemon.status())["gateway_silent"] and now["sensors"]["s1"]["age_slots"] > 100)
        sensor = daemon.status()["sensors"]["s1"]
        assert (sensor["state"], sensor["stale"], sensor["health"]) == ("unknown", True, "ok")
        assert (daemon.metrics()["aoi_gateway_silent"]) == 1
        assert "GATEWAY RADIO SILENT" in verdict(daemon)
        until(lambda: "the gateway radio is silent" in daemon.log())


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_two_controllers_name_each_other_and_the_status_outlives_the_first(broker, tmp_path, ending):
    first, second = (Daemon(tmp_path / name, broker.url, mqtt={"client_id": name}) for name in "ab")
    with first, Tap(broker.port, "aoi/test/status") as tap:
        until(lambda: tap.raw("status"))
        assert not first.status()["second_controller"]
        with second:
            until(lambda: all(one.metrics()["aoi_second_controller"] for one in (first, second)))
            assert all("a second controller is running this cell" in one.log() for one in (first, second))
            assert "SECOND CONTROLLER" in verdict(second)
            getattr(first, ending)()
            until(lambda: tap.raw("status")[-2:] == [b"offline", b"online"])
            until(lambda: not second.status()["second_controller"])
        until(lambda: tap.raw("status")[-1] == b"offline")


def test_two_controllers_with_one_client_id_are_told_to_stop_one(mosquitto, tmp_path):
    with Daemon(tmp_path / "a", mosquitto.url) as first, Daemon(tmp_path / "b", mosquitto.url):
        until(lambda: "second controller of this cell, stop one" in first.log())
        assert first.status()["second_controller"]


def test_counters_start_from_zero_and_totals_go_on(mosquitto, tmp_path):
    daemon = Daemon(tmp_path, mosquitto.url)
    with playing(daemon), daemon:
        until(lambda: daemon.metrics()['aoi_sensor_energy_joules_total{sensor="s1"}'])
    with daemon:
        total, series = daemon.status()["sensors"]["s1"], daemon.metrics()
    assert total["energy_j"] > 0 < total["grants"]
    assert {series[f'aoi_sensor_{name}_total{{sensor="s1"}}'] for name in ("energy_joules", "grants", "losses")} == {0}
    assert series['aoi_sensor_age_integral_total{sensor="s1"}'] > 0


def test_the_embedded_broker_takes_a_dotted_client_id(tmp_path):
    with Daemon(tmp_path, None, mqtt={"client_id": "gw.example.org"}) as daemon:
        until(lambda: daemon.ready() or "refused" in daemon.log())
        assert "refused" not in daemon.log()


def test_sleepers_are_not_called_silent_when_their_gateway_returns(mosquitto, tmp_path):
    sensors = [{"id": "s1", "max_mean_age_slots": 10, "wakes": "to_send", "max_power_dbm": 14}]
    daemon = Daemon(tmp_path, mosquitto.url, sensors, slot={"clock": "gateway", "offline_after_slots": 1})
    with daemon, Tap(mosquitto.port) as tap:
        until(daemon.ready)
        tap.say("csi", {"slot": 0, "sensors": {}})
        until(daemon.metrics, holds=lambda series: series["aoi_slots_total"] and series["aoi_gateway_silent"])
        tap.say("csi", {"slot": 45, "sensors": {}})
        until(lambda: daemon.status()["slot"] == 45)
    saved = json.loads((tmp_path / "state/state.json").read_text())["state"]["columns"]
    assert saved["silent_slots"][0] < 0

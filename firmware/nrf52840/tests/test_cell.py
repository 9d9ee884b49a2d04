"""The guide's steps, on emulated kits with the real bridge, broker and daemon."""

import json
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from aoi_adapters.cli.aoictl import app
from aoi_adapters.mqtt.embedded_broker import free_port

from .gateway import Gateway
from .kits import GUIDES_CELL, Kits

LIMIT_S = 15
CONDITIONS = {
    "s1": {"celsius": 21.25, "clock_ppm": 20},
    "s2": {"celsius": -0.5, "clock_ppm": -40},
    "kühlraum": {"celsius": -20.0, "clock_ppm": -70},
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Five minutes of a cell with three sensors and a revoked one; then the sink is reset, and 150 s more.

    The cell has the guide's 15 subchannels, and a limit of 0 dBm.
    """
    kits = Kits(
        tmp_path_factory.mktemp("cell"),
        mqtt={"embedded_port": free_port()},
        http={"listen": f"127.0.0.1:{free_port()}"},
        state={"dir": "state"},
        radio=GUIDES_CELL["radio"] | {"max_power_dbm": 0},
        sensors=[{"id": one, "max_mean_age_s": LIMIT_S} for one in [*CONDITIONS, "stolen"]],
    )
    sensors = {sensor_id: kits.add_sensor(sensor_id, **conditions) for sensor_id, conditions in CONDITIONS.items()}
    stolen = kits.add_sensor("stolen")
    kits.provision("stolen", "--revoke")
    with Gateway(kits) as gateway:
        gateway.start()
        gateway.run_for(300)
        status = json.loads(gateway.get("/status")[1])
        page = json.loads(gateway.get("/page/cell?sensor=s1")[1])
        before = {sensor_id: list(gateway.updates[sensor_id]) for sensor_id in CONDITIONS}
        kits.sink.reset()
        gateway.run_for(150)
    after = {sensor_id: gateway.updates[sensor_id][len(updates) :] for sensor_id, updates in before.items()}
    return SimpleNamespace(
        kits=kits, sensors=sensors, stolen=stolen, gateway=gateway, status=status, page=page, before=before, after=after
    )


def test_the_guides_config_is_checked_without_a_warning(tmp_path):
    kits = Kits(tmp_path)
    kits.provision(GUIDES_CELL["sensors"][0]["id"])
    checked = CliRunner().invoke(app, ["check", str(kits.config)])
    assert checked.exit_code == 0
    assert "warning" not in checked.output


@pytest.mark.parametrize("sensor_id", CONDITIONS)
def test_a_sensor_joins_and_then_sends_as_it_is_booked(run, sensor_id):
    updates = run.before[sensor_id]
    assert "booking" not in updates[0]
    assert len(updates) >= 10
    for update in updates[-6:]:
        booking = run.gateway.bookings[sensor_id, update["booking"]]
        attempt = booking["attempts"][0]  # the air loses nothing
        assert (update["slot"] - booking["slot"]) % booking["every_slots"] == attempt["after_slots"]
        assert update["subchannel"] == attempt["subchannel"]
        assert update["tx_dbm"] == attempt["power_dbm"]


@pytest.mark.parametrize("sensor_id", CONDITIONS)
def test_updates_carry_the_chips_temperature_and_the_signals_strength(run, sensor_id):
    updates = run.before[sensor_id]
    assert {update["value"] for update in updates} == {CONDITIONS[sensor_id]["celsius"]}
    assert {update["tx_dbm"] - update["rssi_dbm"] for update in updates} == {run.kits.air.loss_db}


@pytest.mark.parametrize("sensor_id", CONDITIONS)
def test_the_daemon_finds_a_sensor_within_its_limit(run, sensor_id):
    assert run.status["sensors"][sensor_id]["mean_age_slots"] <= 1.02 * LIMIT_S
    assert run.status["sensors"][sensor_id]["state"] == "fresh"


def test_the_page_shows_the_reading(run):
    assert run.page["chosen"]["reading"] == "21.25"


def test_no_temperature_can_be_read_on_the_air(run):
    assert [frame for frame in run.kits.air.frames if b"21.25" in frame.data] == []


def test_a_board_with_a_revoked_key_is_refused(run):
    assert run.kits.air.frames_of(run.stolen)
    assert run.gateway.updates["stolen"] == []
    assert "frame refused" in run.gateway.log("bridge")


@pytest.mark.parametrize("sensor_id", CONDITIONS)
def test_a_sensor_comes_back_after_the_sink_is_reset(run, sensor_id):
    assert "booking" in run.after[sensor_id][-1]


def test_no_frame_is_outside_the_configs_band_or_above_its_power(run):
    assert {frame.channel for frame in run.kits.air.frames} == set(range(11, 26))
    assert max(frame.dbm for frame in run.kits.air.frames) == 0


def test_the_bridge_logs_its_time_to_answer_and_blames_no_working_link(run):
    assert "the sink is answering" in run.gateway.log("bridge")
    assert "does not take" not in run.gateway.log("bridge")
    assert "max_power_dbm" not in run.gateway.log("bridge")


def test_no_watchdog_fires(run):
    assert [chip.watchdog_resets for chip in run.kits.air.chips] == [0] * len(run.kits.air.chips)

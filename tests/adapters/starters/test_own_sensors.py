import pytest

from aoi_adapters.cli.aoictl import app
from aoi_adapters.config import load_config
from aoi_adapters.config.profiles import profiles
from tests.adapters.cli.test_aoictl import invoke
from tests.processes import DEPLOY


@pytest.mark.parametrize("profile", profiles())
def test_each_radios_starter_sleeps_and_lasts_for_years_with_no_warning(tmp_path, profile):
    invoke(app, "init", path := tmp_path / "cell.yaml", "--radio", profile)
    checked = invoke(app, "check", path)
    assert (checked.exit_code, checked.stderr) == (0, "")
    for sensor in load_config(path).plan.sensors:
        radio, period_s = sensor.radio, 2 * sensor.limit_slots
        worst_ua = (
            radio.sleep_current_ua + 1e6 * radio.packet_energy_j(radio.levels_dbm[-1]) / radio.supply_v / period_s
        )
        assert sensor.wakes == "to_send"
        assert radio.battery_mah * 1e3 / worst_ua / 24 > 3 * 365


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--radio", "nrf5284"], "did you mean nrf52840?"), (["--radio", "cc2650", "--server", "chirpstack"], "LoRaWAN")],
)
def test_a_wrong_radio_option_is_named(options, message):
    result = invoke(app, "init", "-", *options)
    assert result.exit_code == 2
    assert message in result.stderr


def test_every_reporting_sensor_in_a_config_that_we_write_or_ship_has_a_target_loss(tmp_path):
    invoke(app, "init", tmp_path / "cell.yaml")
    paths = [tmp_path / "cell.yaml", *DEPLOY.rglob("cell.yaml"), *DEPLOY.parent.glob("examples/*.yaml")]
    sensors = [sensor for path in paths for sensor in load_config(path).plan.sensors]
    targets = [sensor.target_loss for sensor in sensors if sensor.wakes in ("every_slot", "to_report")]
    assert targets
    assert all(targets)

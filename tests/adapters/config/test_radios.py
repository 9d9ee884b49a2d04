from typing import get_args

import pytest

from aoi_adapters.config.profiles import ProfileName, profiles
from aoi_adapters.errors import InputError
from tests.adapters.config.test_config import parse


def cell(radio="profile: nrf52840", sensor="wakes: to_send"):
    return parse(
        f"cell: a\nradio: {{packet_bytes: 100, {radio}}}\nsensors:\n- {{id: s1, max_mean_age_s: 15, {sensor}}}"
    )


@pytest.mark.parametrize("name", profiles())
def test_a_profile_a_packet_size_and_sensors_are_a_whole_config(name):
    config = cell(f"profile: {name}")
    assert name in get_args(ProfileName)
    assert (config.warnings, config.radio.max_subchannels) == ([], 1)
    assert all((config.radio.levels_dbm, config.radio.battery_mah, config.radio.report_energy_j))


def test_a_packet_costs_what_the_radio_draws_for_its_airtime_and_its_exchange():
    radio = cell().radio
    assert radio.airtime_s == pytest.approx((100 + 17) * 8 / 250e3)
    assert radio.packet_energy_j(8) == pytest.approx(3 * 16.4e-3 * radio.airtime_s + 40.5e-6)
    assert cell("profile: sx1262-sf7", "packet_bytes: 50").plan.sensors[0].radio.airtime_s == pytest.approx(
        0.0975, rel=0.03
    )


def test_a_profile_fills_in_only_what_is_left_out():
    config = cell(
        "profile: nrf52840, subchannels: 4, battery_mah: 1000, wakes: to_report", "profile: cc2650, supply_v: 2"
    )
    (sensor,) = config.plan.sensors
    assert (sensor.radio.subchannels, sensor.radio.battery_mah, sensor.wakes) == (4, 1000, "to_report")
    assert (sensor.radio.levels_dbm, sensor.radio.supply_v, config.radio.supply_v) == ((0, 5), 2, 3)


@pytest.mark.parametrize(
    "table", ["{-20: 4.3, 8: 16.4}", '{"+8": 16.4, "-20.0": "4.3"}', "{\N{MINUS SIGN}20: 43e-1, 8: 16.4}"]
)
def test_a_table_may_be_typed_in_any_order_and_form(table):
    assert cell(f"profile: nrf52840, tx_current_ma: {table}").radio.tx_current_ma == ((-20, 4.3), (8, 16.4))


@pytest.mark.parametrize(
    ("radio", "message"),
    [
        ("profile: nrf5284", "did you mean nrf52840?"),
        ("subchannels: 4", "radio.bandwidth_hz: required, but missing; give it, or a radio.profile"),
        ("subchannels: 4, bandwidth_hz: 1e6", "sensors[0].wakes: to_send needs to know the radio's full power"),
        ("profile: cc2650, max_subchannels: 2", "max_subchannels must be 1"),
        ("profile: cc2650, max_power_dbm: -3", "tx_current_ma has no level that"),
        ("profile: cc2650, tx_current_ma: [4, 5]", "expected at least one `key: value` entry"),
        ("profile: cc2650, tx_current_ma: {0: 4,5}", "write decimals with a point"),
        ("profile: cc2650, tx_current_ma: {0: 4, 0.0: 5}", "duplicate key '0.0'"),
        ("profile: cc2650, tx_current_ma: {0dBm: 4}", "with no unit, not '0dBm'"),
        ("profile: cc2650, tx_current_ma: {0: 0}", "tx_current_ma.0: must be from"),
        ("profile: cc2650, sensitivity_dbm: 93", "must be from -200 to 0"),
    ],
)
def test_a_fault_is_named(radio, message):
    with pytest.raises(InputError) as refusal:
        cell(radio)
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("radio", "wakes", "warned"),
    [
        ("profile: nrf52840", "every_slot", True),
        ("profile: nrf52840, report_energy_j: 0", "every_slot", False),
        ("profile: nrf52840", "to_report", False),
        ("profile: esp32-espnow", "to_report", True),
    ],
)
def test_staying_awake_for_nothing_is_warned_of(radio, wakes, warned):
    warnings = cell(radio, f"wakes: {wakes}").warnings
    assert ["staying awake costs more than it saves for 's1'" in one for one in warnings] == [True] * warned


@pytest.mark.parametrize(("sensors", "limit", "warning"), [(20, 15, "need 69% of the air"), (129, 900, "would jam")])
def test_too_many_booked_sensors_are_warned_of(sensors, limit, warning):
    entries = "".join(f"- {{id: s{number}, max_mean_age_s: {limit}}}\n" for number in range(sensors))
    radio = "{profile: nrf52840, packet_bytes: 9, subchannels: 1, wakes: to_send}"
    assert [warning in one for one in parse(f"cell: a\nradio: {radio}\nsensors:\n{entries}").warnings] == [True]

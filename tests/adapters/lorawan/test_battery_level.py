"""What a decoded payload says of the battery."""

import pytest

from aoi_adapters.lorawan.battery_level import battery_in
from aoi_controller.events import BatteryLevel


@pytest.mark.parametrize(
    ("decoded", "said"),
    [
        ({"battery": 87}, {"number": 87}),
        ({"data": {"batteryLevel": "3.6"}}, {"number": 3.6}),
        ({"Battery_Percentage": 3}, {"percent": 3}),
        ({"batteryLevelInPercentage": 12}, {"percent": 12}),
        ({"battery": 3.6, "battery_pct": 0}, {"number": 3.6, "percent": 0}),
        ({"messages": [[{"Temperature": 4}, {"Battery(%)": 41}]]}, {"percent": 41}),
        ({"messages": [[{"type": "Battery", "measurementValue": 41}]]}, {"number": 41}),
        ({"rows": [{"variable": "battery", "value": 3, "unit": "%"}]}, {"percent": 3}),
        ({"battery_voltage": {"displayName": "Battery voltage", "unit": "V", "value": 2.9}}, {"volts": 2.9}),
        ({"battery": {"level": 55, "voltage": 3.1, "low": False}}, {"number": 55, "volts": 3.1, "low": False}),
        ({"BatV": 2.45, "batteryLow": True}, {"volts": 2.45, "low": True}),
        ({"battery_mv": 2875}, {"volts": 2.875}),
        ({"vdd": 3590}, {"volts": 3.59}),
        ({"battery": 3600}, {"volts": 3.6}),
        ({"battery": "3 V"}, {"volts": 3}),
        ({"low_battery": 1.0}, {"low": True}),
        ({"Battery Status": "Good"}, {"low": False}),
        ({"battery": "critical"}, {"low": True}),
        ({"probe": {"battery": 20}, "battery": 90}, {"number": 90}),
    ],
)
def test_each_way_to_say_it_is_read(decoded, said):
    assert battery_in(decoded) == BatteryLevel(**said)


@pytest.mark.parametrize(
    "decoded",
    [
        *({"battery": value} for value in (-1, 254, 65535, True, [87], float("nan"), None, "n/a")),
        {"battery_low_threshold": 20, "Bat_status": 3, "voltage": 230, "batch": 5, "BatV": 0},
        {"history": [{"battery": 99}]},
        "battery",
    ],
)
def test_settings_old_readings_and_other_numbers_are_not(decoded):
    assert battery_in(decoded) is None

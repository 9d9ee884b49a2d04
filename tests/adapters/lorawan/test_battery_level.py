"""Which fields of a decoded payload are a battery's level."""

import pytest

from aoi_adapters.lorawan.battery_level import battery_percent_in


@pytest.mark.parametrize(
    ("decoded", "percent"),
    [
        ({"battery": 87}, 87),
        ({"battery": 9.0}, 9),
        ({"batteryLevel": 87.5}, 87.5),
        ({"Battery_Percentage": 3}, 3),
        ({"battery": 3.6, "battery_pct": 0}, 0),
        ({"data": {"battery": 55}}, 55),
    ],
)
def test_a_percentage_is_found(decoded, percent):
    assert battery_percent_in(decoded) == percent


@pytest.mark.parametrize("value", [3.6, 3, 12.6, 3600, -1, True, "low", [87], float("nan")])
def test_volts_and_flags_are_not_taken_for_one(value):
    assert battery_percent_in({"battery": value, "BatV": 30, "humidity": 50}) is None

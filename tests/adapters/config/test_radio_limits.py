import json
from pathlib import Path

import pytest

from aoi_adapters.config import parse_config


def warnings_of(profile, packet_bytes, limit_s=900, count=1, **last_sensor):
    sensors = [{"id": f"s{number + 1}", "max_mean_age_s": limit_s} for number in range(count)]
    sensors[-1] |= last_sensor
    radio = {"profile": profile, "packet_bytes": packet_bytes, "wakes": "to_send"}
    return parse_config(json.dumps({"cell": "a", "radio": radio, "sensors": sensors}), Path("cell.yaml")).warnings


@pytest.mark.parametrize(
    ("profile", "max_bytes"), [("nrf52840", 116), ("cc2650", 116), ("sx1262-sf7", 255), ("esp32-espnow", 250)]
)
def test_a_packet_is_warned_of_once_it_fits_no_frame(profile, max_bytes):
    assert warnings_of(profile, max_bytes) == []
    (warning,) = warnings_of(profile, max_bytes + 1, count=3)
    assert f"packet_bytes is {max_bytes + 1} for 's1' and 2 more" in warning
    assert f"at most {max_bytes}" in warning


def test_a_sensors_own_profile_decides():
    config = """
        cell: a
        radio: {profile: esp32-espnow, packet_bytes: 200, wakes: to_send}
        sensors: [{id: s1, max_mean_age_s: 60}, {id: s2, max_mean_age_s: 60, profile: nrf52840}]
    """
    (warning,) = parse_config(config, Path("cell.yaml")).warnings
    assert "for 's2', but a frame of IEEE 802.15.4" in warning


def test_a_lora_sensor_over_one_per_cent_is_named():
    # 172 ms in every 5 s.
    (warning, _) = warnings_of("sx1262-sf7", 100, count=2, max_mean_age_s=3)
    assert "too high for 's2': the age limit keeps it on the air 3.44%" in warning


def test_the_gateways_acknowledgements_count_though_each_sensor_is_within_the_duty_cycle():
    # Ten acknowledgements of 62 ms in every 29 s.
    (warning,) = warnings_of("sx1276-sf7", 20, limit_s=15, count=10)
    assert "its acknowledgements keep it on the air about 2.15%" in warning


@pytest.mark.parametrize(("profile", "limit_s"), [("sx1262-sf7", 450), ("nrf52840", 3)])
def test_a_slow_lora_cell_or_another_band_is_not_warned_of_a_duty_cycle(profile, limit_s):
    assert warnings_of(profile, 100, limit_s, count=10) == []

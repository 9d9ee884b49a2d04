import re
from pathlib import Path

import pytest

from aoi_adapters.bridge.window import RATE_BASELINE_SLOTS, longest_limits, window_warning
from tests.adapters.bridge.sinks import SECTIONS, config_of


def plan_of(limit_s, slot_s=1, clock="gateway", **radio):
    sensors = [{"id": "s1", "max_mean_age_s": max(15, slot_s)}, {"id": "s2", "max_mean_age_s": limit_s}]
    return config_of(sensors=sensors, slot={"clock": clock, "duration_s": slot_s}, radio=SECTIONS["radio"] | radio).plan


@pytest.mark.parametrize("limit_s", [15, 450, 1800])
def test_limits_of_up_to_half_an_hour_fit_16_subchannels_in_a_second(limit_s):
    assert window_warning(plan_of(limit_s)) is None


def test_a_limit_of_an_hour_is_warned_of_with_its_figures():
    warning = window_warning(plan_of(3600))
    for part in ("windows of 62.5 ms", "'s2' needs 5.8 ms", "86.1 ms for a clock that temperature moves by 20 ppm"):
        assert part in warning


@pytest.mark.parametrize("limit_s", [3600, 4 * 3600, 86400])
def test_the_suggested_slot_cures_it(limit_s):
    slot_s = float(re.search(r"slot.duration_s of (\S+)", window_warning(plan_of(limit_s)))[1])
    assert window_warning(plan_of(limit_s, slot_s)) is None


def test_the_bound_rests_on_the_librarys_own_baseline():
    source = (Path(__file__).parents[3] / "firmware/src/aoi_sensor.c").read_text()
    assert int(re.search(r"#define MAX_BASELINE_SLOTS (\d+)", source)[1]) == RATE_BASELINE_SLOTS


def test_no_slot_is_suggested_where_none_would_do():
    assert window_warning(plan_of(30 * 86400)).endswith("Use fewer subchannels, or tighter limits")


def test_a_packet_longer_than_its_window_is_warned_of():
    plan = plan_of(15, profile="sx1262-sf7")
    assert "and 1 more" in window_warning(plan)
    assert longest_limits(plan) is None


def test_the_longest_limit_is_where_the_warning_begins():
    assert "up to 48 min if it swings from -5 to 8 C each day (20 ppm)" in longest_limits(plan_of(15))
    assert "24 min from -28 to -2 C (70 ppm)" in longest_limits(plan_of(15))
    assert window_warning(plan_of(47.5 * 60)) is None
    assert window_warning(plan_of(48.5 * 60)) is not None


@pytest.mark.parametrize("change", [{"clock": "timer"}, {"wakes": "to_report"}], ids=["another clock", "none booked"])
def test_a_cell_with_no_sink_is_told_nothing(change):
    assert window_warning(plan_of(3600, **change)) is None
    assert longest_limits(plan_of(3600, **change)) is None

"""Figures as people read them."""

import pytest

from aoi_adapters.units import lifetime, span


@pytest.mark.parametrize(
    ("seconds", "text"), [(0.5, "0.5 s"), (90, "90 s"), (900, "15 min"), (129600, "36 h"), (1.45e8, "4.6 years")]
)
def test_a_span_of_time_is_given_in_a_fitting_unit(seconds, text):
    assert span(seconds) == text


@pytest.mark.parametrize(("days", "text"), [(None, ""), (30, "30 days"), (3600, "9.9 years"), (9000, "over 10 years")])
def test_no_battery_is_given_longer_than_its_shelf_life(days, text):
    assert lifetime(days) == text

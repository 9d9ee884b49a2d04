"""The newest readings, and what outlives a reload."""

import pytest

from aoi_adapters.monitoring.timeline import Timeline
from aoi_controller.events import Notice, Update, Uplink
from aoi_controller.plan import Sensor
from tests.adapters.monitoring.views import IDEAL, Network, gateway_cell, run


def receive(cell, timeline, update, reading):
    cell.receive(update, cell.slot)
    timeline.received(update, reading)


@pytest.fixture
def cell():
    return run(gateway_cell(), 10, lost=lambda slot: True)


def test_a_late_or_lost_packet_does_not_replace_the_newest_reading(cell):
    timeline = Timeline(cell)
    for update, reading in ((Update(8, 0), b"new"), (Update(7, 0), b"late"), (Update(9, 0, lost=True), b"lost")):
        receive(cell, timeline, update, reading)
    assert timeline.recent_packets(9).reading(0) == "new"


@pytest.mark.parametrize(
    ("reading", "text"),
    [
        (b'{\n  "t": 21.4\n}', '{ "t": 21.4 }'),
        (b"\xff\x1b[0m", "\ufffd\ufffd[0m"),
        ("温".encode() * 9999, "温" * 133 + "…"),
    ],
    ids=["indented", "not text", "long"],
)
def test_a_reading_is_one_printable_line_of_bounded_length(cell, reading, text):
    timeline = Timeline(cell)
    receive(cell, timeline, Update(9, 0), reading)
    assert timeline.recent_packets(9).reading(0) == text


def test_of_two_uplinks_in_one_slot_the_second_has_the_newest_reading():
    cell = Network(1).send_for(hours=1, devices=[]).cell
    timeline = Timeline(cell)
    for counter, reading in enumerate((b"open", b"shut")):
        cell.receive(notice := Notice(0, Uplink(counter)), 3600)
        timeline.received(notice, reading)
    assert timeline.recent_packets(3600).reading(0) == "shut"


def test_each_sensor_keeps_its_own_past_through_a_reload(cell):
    timeline = Timeline(cell)
    receive(cell, timeline, Update(8, 1), b"from b")
    reordered = gateway_cell(cell.plan.sensors[1], Sensor("new", 4, IDEAL))
    reordered.take_over(cell)
    past = Timeline(reordered, previous=timeline).recent_packets(9)
    assert [past.reading(0), past.reading(1)] == ["from b", ""]
    assert [past.deliveries(0), past.deliveries(1)] == [[(0, 1)], []]
    assert past.marks(1) == []


def test_the_picture_outlives_the_addition_of_a_sensor(cell):
    timeline = Timeline(cell)
    receive(run(cell, 1, lost=lambda slot: True), timeline, Update(10, 1), b"")
    larger = gateway_cell(*cell.plan.sensors, Sensor("new", 4, IDEAL))
    larger.take_over(cell)
    assert [mark.sensor for mark in Timeline(larger, previous=timeline).recent_packets(10).marks(1)] == [1]

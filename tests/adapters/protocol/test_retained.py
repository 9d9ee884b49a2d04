"""What keeps the retained topics true, on a connection that the test controls."""

import json
import math
import time
from types import SimpleNamespace

from structlog.testing import capture_logs

from aoi_adapters.protocol.presence import Presence
from aoi_adapters.protocol.retained_bookings import RetainedBookings
from aoi_adapters.protocol.topics import Topics
from aoi_controller.events import Attempt, Booking
from aoi_controller.kinds import KINDS


class FakeConnection:
    def __init__(self):
        self.ready, self.sent = True, []

    def publish(self, messages, retain=False):
        assert retain
        if self.ready:
            self.sent += [(topic.rpartition("/")[2], payload) for topic, payload in messages]
        return self.ready

    def numbers(self):
        return [(name, json.loads(payload)["booking"] if payload else None) for name, payload in self.sent]


def booking(sensor, number):
    return Booking(sensor, number, 0, 9, True, (Attempt(0, 0, 0.0),))


def cell(ids, standing=()):
    sensors = [SimpleNamespace(id=one, kind=KINDS["to_send"]) for one in ids]
    return SimpleNamespace(
        plan=SimpleNamespace(sensors=sensors), bookings=lambda: standing, book_before_start=lambda: None
    )


def retained_bookings(of_cell):
    bookings = RetainedBookings(Topics("c"), connection := FakeConnection())
    bookings.adopt(of_cell)
    return bookings, connection


def test_bookings_that_a_stall_dropped_go_out_when_it_ends():
    bookings, connection = retained_bookings(cell("ab", [booking(0, 1), booking(1, 5)]))
    connection.ready = False
    bookings.publish([booking(1, 5)], 0)
    assert bookings.catch_up(1) == math.inf
    connection.ready = True
    bookings.catch_up(2)
    bookings.catch_up(3)
    assert connection.numbers() == [("a", 1), ("b", 5)]


def test_many_bookings_go_out_in_batches_and_an_old_one_never_follows_a_new_one():
    bookings, connection = retained_bookings(cell(map(str, range(500)), [booking(sensor, 1) for sensor in range(500)]))
    bookings.connected()
    now = time.monotonic()
    assert 0 < len(connection.sent) < 499
    bookings.publish([booking(499, 2)], now)
    while now < math.inf:
        now = bookings.catch_up(now)
    assert len(connection.sent) == 500
    assert dict(connection.numbers())["499"] == 2


def test_a_reload_with_no_broker_clears_later_what_is_still_gone_by_then():
    bookings, connection = retained_bookings(cell("abc"))
    bookings.adopt(cell("a"))
    bookings.adopt(cell("ab"))
    bookings.catch_up(0)
    assert connection.numbers() == [("c", None)]


def test_a_broker_that_drops_bookings_is_named_once():
    for echoed in (True, False):
        bookings, _ = retained_bookings(cell("a"))
        bookings.publish([booking(0, 1)], 0)
        if echoed:
            bookings.heard("aoi/c/booking/a", b"{}", False)
        with capture_logs() as lines:
            bookings.catch_up(60)
            bookings.catch_up(120)
        warnings = [line["event"] for line in lines if "ACL" in line["event"]]
        assert len(warnings) == (0 if echoed else 1), lines


def test_online_is_repeated_only_while_it_cannot_be_heard():
    presence = Presence("aoi/c/status", connection := FakeConnection())
    presence.connected()
    presence.heard(b"online", retained=True)
    presence.keep(time.monotonic() + 60)
    for _ in range(2):
        presence.heard(b"online", retained=False)
    presence.keep(time.monotonic() + 120)
    assert connection.sent == [("status", b"online")] * 2
    assert not presence.second_controller

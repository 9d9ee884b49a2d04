"""Keeps the broker's retained bookings in step with the cell's: all of those, and no others."""

import math
import time
from collections.abc import Iterable
from itertools import islice

from aoi_adapters.logs import log
from aoi_adapters.mqtt.broker_connection import BrokerConnection
from aoi_adapters.protocol.messages import booking_payload
from aoi_adapters.protocol.topics import Topics
from aoi_controller.cell import Cell
from aoi_controller.events import Booking

# Thousands at once would make a slot late, and Mosquitto drops what is queued for a reader beyond 1,000.
# Larger or more frequent batches catch up sooner, and take more of each slot.
_CATCH_UP_MESSAGES = 200
_CATCH_UP_EVERY_S = 0.02
_ECHO_WITHIN_S = 10.0  # long enough that a busy broker is not taken for a wrong ACL


class RetainedBookings:
    """Publishes new bookings, republishes all after a reconnection, and clears those of removed sensors."""

    def __init__(self, topics: Topics, connection: BrokerConnection) -> None:
        self._topics, self._connection = topics, connection
        self._topic_of: dict[int, str] = {}  # for each to_send sensor
        self._wanted: set[str] = set()
        self._pending: dict[str, Booking | None] = {}  # by topic; None clears it
        self._resend_all = False  # the broker may lack any of them
        self._caught_up_at = -math.inf
        self._echo_due_at: float | None = None  # None until the connection's first booking; inf once one has come back

    def adopt(self, cell: Cell) -> None:
        """A sensor's booking stands until the new cell replaces it, unless the sensor is no longer `to_send`."""
        self._cell = cell
        booked = ((index, sensor) for index, sensor in enumerate(cell.plan.sensors) if sensor.kind.is_booked)
        self._topic_of = {index: self._topics.booking(sensor.id) for index, sensor in booked}
        before, self._wanted = self._wanted, set(self._topic_of.values())
        self._pending = {topic: one for topic, one in self._pending.items() if bool(one) == (topic in self._wanted)}
        self._pending |= dict.fromkeys(before - self._wanted)

    def connected(self) -> None:
        """The first batch goes out at once, ahead of any beacon, so that a joiner's first packet finds a booking."""
        self._resend_all, self._echo_due_at, self._caught_up_at = True, None, -math.inf
        self.catch_up(time.monotonic())

    def heard(self, topic: str, payload: bytes, retained: bool) -> None:
        """On subscribing, the broker shows what it has kept, which may be from before this daemon started."""
        if not retained:
            self._echo_due_at = math.inf
        elif payload and topic not in self._wanted:
            self._pending[topic] = None

    def publish(self, bookings: Iterable[Booking], now: float) -> None:
        if not self._send({self._topic_of[booking.sensor]: booking for booking in bookings}, now):
            self._resend_all = True

    def catch_up(self, now: float) -> float:
        """Send one batch of what the broker lacks. Returns when to call again, at the latest."""
        if not self._connection.ready:
            return math.inf
        if self._resend_all:
            self._resend_all = False
            self._cell.book_before_start()
            self._pending |= {self._topic_of[booking.sensor]: booking for booking in self._cell.bookings()}
        if self._echo_due_at is not None and now > self._echo_due_at:
            self._echo_due_at = math.inf
            log.warning(
                "our bookings do not come back from the broker; its ACL must let the controller write and read them",
                topic=self._topics.booking("+"),
            )
        if self._pending and now >= self._caught_up_at + _CATCH_UP_EVERY_S:
            self._caught_up_at = now
            self._send(dict(islice(self._pending.items(), _CATCH_UP_MESSAGES)), now)
        return self._caught_up_at + _CATCH_UP_EVERY_S if self._pending else math.inf

    def _send(self, bookings: dict[str, Booking | None], now: float) -> bool:
        messages = [(topic, booking_payload(booking) if booking else b"") for topic, booking in bookings.items()]
        if not self._connection.publish(messages, retain=True):
            return False
        for topic in bookings:
            self._pending.pop(topic, None)
        if self._echo_due_at is None:
            self._echo_due_at = now + _ECHO_WITHIN_S
        return True

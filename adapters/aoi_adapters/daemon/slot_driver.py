"""The driver for our own protocol."""

import time

from aoi_adapters.config import Config
from aoi_adapters.daemon.protocol_driver import ProtocolDriver
from aoi_adapters.monitoring.decision_log import DecisionLog, Destination
from aoi_adapters.monitoring.metrics import Metrics
from aoi_adapters.monitoring.troubles import Trouble
from aoi_adapters.mqtt.access import Access
from aoi_adapters.mqtt.broker_connection import BrokerConnection
from aoi_adapters.protocol import messages
from aoi_adapters.protocol.inbox import Inbox, value_of
from aoi_adapters.protocol.presence import OFFLINE, Presence
from aoi_adapters.protocol.retained_bookings import RetainedBookings
from aoi_adapters.protocol.topics import Topics
from aoi_adapters.state.checkpointer import Checkpointer
from aoi_controller.events import Batch, Beacon, Report, Schedule, Update


class SlotDriver(ProtocolDriver):
    """Turns sensors' messages into the cell's events, and the cell's beacons and schedules into messages."""

    def __init__(self, config: Config, access: Access, checkpointer: Checkpointer, metrics: Metrics) -> None:
        self._decision_log = DecisionLog(metrics.drop_decisions)
        super().__init__(config, access, checkpointer, metrics)

    def close(self) -> None:
        super().close()
        self._decision_log.close()

    def turn(self, until: float) -> None:
        until = min(until, self._keep_retained(time.monotonic()))
        # The first beacon waits for the subscriptions, or its reports would be lost.
        self._listen(lambda: min(self.cell.deadline, until) if self._announced else until)
        if not self._announced:
            return
        with self._stepping:
            while True:
                due, now = self.cell.opened_at + self.cell.plan.timing.duration_s, time.monotonic()
                was_started, step = self.cell.started, self.cell.poll(now)
                if not isinstance(step, Schedule):
                    break
                self._send_schedule(step, now)
            if step:
                self._send_beacon(step, now)
                if was_started and self.cell.plan.timing.clock == "timer":
                    self._metrics.lateness_s.observe(time.monotonic() - due)
                self.cell.prepare()
        if self.cell.plan.timing.clock == "gateway" and now - self._refilled_at > self.cell.plan.timing.duration_s:
            self._refill(now)  # or junk could use up the allowance of the very message that starts a slot

    def _connect(self, config: Config, access: Access, client_id: str) -> BrokerConnection:
        self._topics = topics = Topics(config.cell)
        self._announced = False
        self._booking_prefix = topics.booking("")
        connection = BrokerConnection(
            access,
            client_id,
            [topics.batch, topics.report("+"), topics.update("+")],
            self._on_message,
            self._on_ready,
            will=(topics.status, OFFLINE),
            optional_subscriptions=[topics.status, topics.booking("+")],
        )
        self._presence = Presence(topics.status, connection)
        self._bookings = RetainedBookings(topics, connection)
        return connection

    def _troubles(self) -> dict[Trouble, bool]:
        troubles = super()._troubles()
        troubles[Trouble.SECOND_CONTROLLER] |= self._presence.second_controller
        return troubles

    def _adopt(self, config: Config) -> None:
        cell = self.cell
        self._ids = cell.plan.ids
        booked = [sensor.id for sensor in cell.plan.booked]
        self._inbox = Inbox(self._topics, self._ids, cell.plan.subchannels, self._metrics.rejections.add, booked)
        self._bookings.adopt(cell)
        self._config_payload = messages.config_payload(cell.plan, config.radio)
        self._config_owed = True
        self._decisions_to = Destination.of(config)
        self._refill(time.monotonic())

    def _on_ready(self) -> None:
        """All that is retained goes out on every connection, because the broker may have forgotten."""
        self._send_config()
        self._presence.connected()
        self._bookings.connected()
        self._announced = True

    def _keep_retained(self, now: float) -> float:
        """Send what the broker lacks. Returns when to do so again, at the latest."""
        if self._config_owed and self.connection.ready:
            self._send_config()
        self._presence.keep(now)
        return self._bookings.catch_up(now)

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == self._topics.status:
            self._presence.heard(payload, retained)
        elif topic.startswith(self._booking_prefix):
            self._bookings.heard(topic, payload, retained)
        else:
            self._metrics.received += 1
            if event := self._inbox.read(topic, payload, retained):
                self._receive(event, topic, payload)

    def _receive(self, event: Report | Batch | Update, topic: str, payload: bytes) -> None:
        cell, now = self.cell, time.monotonic()
        slot = cell.slot
        with self._stepping:
            refusal = cell.receive(event, self._arrived_at(now))
            if not refusal and isinstance(event, Update):
                self._timeline.received(event, value_of(payload))
        if refusal:
            self._metrics.rejections.add(refusal.value, topic, f"for slot {event.slot}, in slot {cell.slot}")
        if cell.slot != slot:
            self._refill(now)

    def _refill(self, now: float) -> None:
        self._inbox.refill()
        self._refilled_at = now

    def _send_config(self) -> None:
        self._config_owed = not self.connection.publish([(self._topics.config, self._config_payload)], retain=True)

    def _send_beacon(self, beacon: Beacon, now: float) -> None:
        self._checkpointer.cover(beacon.slot, now)
        self.connection.publish([(self._topics.slot, messages.encode(messages.BeaconMessage(beacon.slot)))])
        self._refill(now)

    def _send_schedule(self, schedule: Schedule, began: float) -> None:
        if schedule.bookings:  # first, so that a gateway that acts on the schedule already has them
            self._bookings.publish(schedule.bookings, began)
        commands, whole = messages.schedule_payloads(schedule, self._ids)
        outgoing = [(self._topics.command(sensor_id), payload) for sensor_id, payload in commands]
        self.connection.publish([*outgoing, (self._topics.schedule, whole)])
        now = time.monotonic()
        self.cell.sent(now)
        self._timeline.decided(schedule)
        self._metrics.solve_s.observe(now - began)
        if self._decisions_to and (decisions := self.cell.explain()):
            self._decision_log.add(self._decisions_to, decisions)

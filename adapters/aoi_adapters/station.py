"""Joins a cell to MQTT: messages become events, and the cell's steps become messages."""

import threading
import time

from aoi_adapters.config import Config
from aoi_adapters.monitoring.metrics import Metrics
from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.mqtt import messages
from aoi_adapters.mqtt.access import Access
from aoi_adapters.mqtt.inbox import Inbox
from aoi_adapters.mqtt.link import Link
from aoi_adapters.mqtt.topics import Topics, client_id
from aoi_adapters.state.keeper import Keeper
from aoi_controller.cell import Cell
from aoi_controller.events import Beacon, Schedule


class Station:
    """One thread calls `turn` and owns the cell. Others may only ask for a `snapshot`."""

    def __init__(self, config: Config, access: Access, cell: Cell, keeper: Keeper, metrics: Metrics) -> None:
        self._keeper, self._metrics = keeper, metrics
        self._topics = topics = Topics(config.cell)
        self._stepping = threading.Lock()
        self._announced = False
        self._adopt(config, cell)
        self.link = Link(
            access,
            _client_id(config),
            [topics.batch, topics.report("+"), topics.update("+")],
            self._on_message,
            self._announce,
            will=(topics.status, b"offline"),
        )

    def turn(self, until: float) -> None:
        """Take messages and do what falls due. Returns at `until`, or sooner."""
        # The first beacon waits for the subscriptions, or its reports would be lost.
        self.link.turn(lambda: min(self.cell.deadline, until) if self._announced else until)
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
        if self.cell.plan.timing.clock == "gateway" and now - self._refilled_at > self.cell.plan.timing.duration_s:
            self._refill(now)  # or junk could use up the allowance of the very message that starts a slot

    def switch(self, config: Config, access: Access, cell: Cell, reconnect: bool) -> None:
        """Go on under a new config, with a fresh cell that takes over from the old."""
        with self._stepping:
            cell.take_over(self.cell)
            self._adopt(config, cell)
        self.link.access, self.link.client_id = access, _client_id(config)
        if reconnect:
            self.link.reconnect()
        elif self.link.ready:
            self._announce()

    def snapshot(self) -> Snapshot:
        if not self._stepping.acquire(timeout=5):
            raise TimeoutError
        try:
            return Snapshot.of(self.cell, time.monotonic())
        finally:
            self._stepping.release()

    def _adopt(self, config: Config, cell: Cell) -> None:
        self.cell = cell
        self._ids = cell.plan.ids
        self._inbox = Inbox(self._topics, self._ids, cell.plan.subchannels, self._metrics.rejections.add)
        self._config_payload = messages.config_payload(cell.plan, config.radio)
        self._refill(time.monotonic())

    def _announce(self) -> None:
        """On every connection, because the broker may have forgotten."""
        self.link.publish([(self._topics.config, self._config_payload), (self._topics.status, b"online")], retain=True)
        self._announced = True

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        self._metrics.received += 1
        event = self._inbox.read(topic, payload, retained)
        if event is None:
            return
        cell, now = self.cell, time.monotonic()
        slot = cell.slot
        with self._stepping:
            refusal = cell.receive(event, now)
        if refusal:
            self._metrics.rejections.add(refusal.value, topic, f"for slot {event.slot}, in slot {cell.slot}")
        if cell.slot != slot:
            self._refill(now)

    def _refill(self, now: float) -> None:
        self._inbox.refill()
        self._refilled_at = now

    def _send_beacon(self, beacon: Beacon, now: float) -> None:
        self._keeper.cover(beacon.slot, now)
        self.link.publish([(self._topics.slot, messages.encode(messages.BeaconMessage(beacon.slot)))])
        self._refill(now)

    def _send_schedule(self, schedule: Schedule, began: float) -> None:
        commands, whole = messages.schedule_payloads(schedule, self._ids)
        outgoing = [(self._topics.command(sensor_id), payload) for sensor_id, payload in commands]
        self.link.publish([*outgoing, (self._topics.schedule, whole)])
        now = time.monotonic()
        self.cell.sent(now)
        self._metrics.solve_s.observe(now - began)


def _client_id(config: Config) -> str:
    return config.settings.mqtt.client_id or client_id("aoictl", config.cell)

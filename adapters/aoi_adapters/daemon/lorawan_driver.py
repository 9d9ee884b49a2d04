"""The driver for a network server. It publishes only commands, because the server's broker may allow nothing else."""

import time

from aoi_adapters.config import Config
from aoi_adapters.config.lorawan import application_of
from aoi_adapters.daemon.protocol_driver import ProtocolDriver
from aoi_adapters.logs import Throttle, log
from aoi_adapters.lorawan.outbox import Command, Outbox
from aoi_adapters.lorawan.servers import SERVERS
from aoi_adapters.mqtt.access import Access
from aoi_adapters.mqtt.broker_connection import BrokerConnection
from aoi_controller.events import Join, Uplink


class LorawanDriver(ProtocolDriver):
    """Feeds a network server's events to the cell, and publishes its interval commands."""

    def turn(self, until: float) -> None:
        self.link.turn(lambda: min(self.cell.deadline, until))
        with self._stepping:
            self._catch_up(now := time.monotonic())
        self._outbox.turn(now)

    def _connect(self, config: Config, access: Access, client_id: str) -> BrokerConnection:
        lorawan = config.settings.lorawan
        assert lorawan is not None
        subscriptions = SERVERS[lorawan.server](lorawan.application).subscriptions
        link = BrokerConnection(access, client_id, subscriptions, self._on_message, lambda: self._devices.interrupted())
        self._outbox = Outbox(link, lambda: self._checkpointer.checkpoint(self.cell))
        self._throttle = Throttle()
        return link

    def _adopt(self, config: Config) -> None:
        lorawan, devices = config.settings.lorawan, self.cell.scheduler.lorawan
        assert lorawan is not None
        assert devices is not None
        self._devices = devices
        self._application = application_of(lorawan, config.settings.sensors, self._metrics.rejections.add)
        self._outbox.clear()  # the new config may no longer allow them

    def _catch_up(self, now: float) -> None:
        """These slots are not published. They only count the ages, even while there is no broker."""
        while self.cell.poll(now):
            self._checkpointer.cover(self.cell.slot, now)

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        self._metrics.received += 1
        if (notice := self._application.read(topic, payload, retained)) is None:
            return
        with self._stepping:
            self._catch_up(now := time.monotonic())
            if not (refusal := self.cell.receive(notice, now)):
                self._timeline.received(notice)
        sensor_id = self.cell.plan.sensors[notice.sensor].id
        if isinstance(notice.news, Join) and self._throttle.allows(sensor_id):
            log.warning("a device has joined again, and may have lost its settings", sensor=sensor_id)
        if refusal and isinstance(notice.news, Uplink):
            self._metrics.rejections.add(refusal.value, topic, f"frame {notice.news.counter}")
        for request in self._devices.take_requests():
            message = self._application.command(request, time.time())
            self._outbox.add(Command(sensor_id, request.interval_s, *message, now))

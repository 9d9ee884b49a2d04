"""The driver for a network server. It publishes only commands, because the server's broker may allow nothing else."""

import math
import time
from functools import partial

from aoi_adapters.config import Config
from aoi_adapters.config.lorawan import application_of, server_of
from aoi_adapters.daemon.device_registry import DeviceRegistry
from aoi_adapters.daemon.protocol_driver import ProtocolDriver
from aoi_adapters.errors import quoted
from aoi_adapters.logs import Throttle, log
from aoi_adapters.lorawan.outbox import Command, Outbox
from aoi_adapters.lorawan.servers.server import Message
from aoi_adapters.monitoring.metrics import Metrics
from aoi_adapters.mqtt.access import Access
from aoi_adapters.mqtt.broker_connection import BrokerConnection
from aoi_adapters.state import known_devices
from aoi_adapters.state.checkpointer import Checkpointer
from aoi_controller.cell import Cell
from aoi_controller.events import IntervalChange, Join, Notice, Uplink
from aoi_controller.plan import Plan

# To add or rename a device, the cell is built again, which takes longer the larger it is. So changes are gathered
# for this many times as long as the last took, and for at least so long. Less would add devices sooner, at more cost.
_GATHER_PER_REBUILD = 30
_MIN_GATHER_S = 0.5
_MAX_NAMED = 10  # devices in one line of the log


class LorawanDriver(ProtocolDriver):
    """Feeds a network server's events to the cell, adds devices as they are heard, and publishes commands."""

    def __init__(self, config: Config, access: Access, checkpointer: Checkpointer, metrics: Metrics) -> None:
        super().__init__(config, access, checkpointer, metrics)
        self._warn_of_unrestored()

    def plan_for(self, config: Config) -> Plan:
        known = self._checkpointer.read_file(known_devices.FILE_NAME, known_devices.decode)
        self._registry = DeviceRegistry(config, known or {})
        return self._registry.plan()

    def turn(self, until: float) -> None:
        self._listen(lambda: min(self.cell.deadline, until))
        with self._stepping:
            self._catch_up(now := time.monotonic())
        if self._registry.changed and now >= self._next_rebuild_at:
            self._rebuild(self._config, self.connection.access, reconnect=False)
        self._outbox.turn(now)

    def switch(self, config: Config, access: Access, cell: Cell, reconnect: bool) -> None:
        """The `cell` that is offered has only the listed devices, so another is built."""
        with self._stepping:
            self._outbox.drop_all()  # the new config may not allow them
            self._registry = DeviceRegistry(config, self._registry.known)
        self._registry.changed = True
        self._rebuild(config, access, reconnect)
        self._warn_of_unrestored()

    def close(self) -> None:
        """Devices that wait to be added have been heard, so they are saved too."""
        if self._registry.changed:
            self._rebuild(self._config, self.connection.access, reconnect=False)
        super().close()

    def _connect(self, config: Config, access: Access, client_id: str) -> BrokerConnection:
        assert config.settings.lorawan is not None
        subscriptions = server_of(config.settings.lorawan).subscriptions
        connection = BrokerConnection(access, client_id, subscriptions, self._on_message)
        self._outbox = Outbox(connection, lambda: self._checkpointer.checkpoint(self.cell), self._on_dropped)
        self._throttle = Throttle()
        self._waiting: list[tuple[str, Message, float]] = []  # for their devices to be added: topic, event, arrival
        self._next_rebuild_at = -math.inf
        return connection

    def _adopt(self, config: Config) -> None:
        settings, devices = config.settings, self.cell.lorawan
        assert settings.lorawan is not None
        assert devices is not None
        self._config, self._devices = config, devices
        reject = self._metrics.rejections.add
        self._application = application_of(settings.lorawan, settings.sensors, self._registry.event_ids(), reject)

    def _unlisted(self) -> dict[str, str]:
        return dict(self._registry.unlisted)

    def _catch_up(self, now: float) -> None:
        """These slots are not published. They only count the ages, even while there is no broker."""
        while self.cell.poll(now):
            self._checkpointer.cover(self.cell.slot, now)

    def _rebuild(self, config: Config, access: Access, reconnect: bool) -> None:
        """Go on with a cell of the registry's devices, and give it the events that waited."""
        began_cpu_s = time.thread_time()
        self._save_registry()
        self._registry.changed = False
        super().switch(config, access, Cell(self._registry.plan()), reconnect)
        gather_s = max(_GATHER_PER_REBUILD * (time.thread_time() - began_cpu_s), _MIN_GATHER_S)
        self._next_rebuild_at = time.monotonic() + gather_s
        waited, self._waiting = self._waiting, []
        with self._stepping:
            self._catch_up(time.monotonic())
            for topic, message, arrived_at in waited:
                if notice := self._application.notice_of(message):
                    self._take(notice, topic, message, arrived_at)
        if waited and self._throttle.allows("added"):
            log.info("devices were added", sensors=len(self.cell.plan.sensors))

    def _save_registry(self) -> None:
        self._checkpointer.save_file(known_devices.FILE_NAME, partial(known_devices.pieces, dict(self._registry.known)))

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        self._metrics.received += 1
        if (message := self._application.read(topic, payload, retained)) is None:
            return
        with self._stepping:
            self._catch_up(now := self._arrived_at(time.monotonic()))
            if notice := self._application.notice_of(message):
                self._take(notice, topic, message, now)
            elif self._registry.add(message):
                self._waiting.append((topic, message, now))
            elif not self._registry.ignores(message):
                self._metrics.rejections.add("unknown_sensor", topic, self._why_unknown(message))

    def _take(self, notice: Notice, topic: str, message: Message, arrived_at: float) -> None:
        sensor_id = self.cell.plan.sensors[notice.sensor].id
        self._registry.note(sensor_id, message)
        if refusal := self.cell.receive(notice, arrived_at):
            if isinstance(notice.news, Uplink):
                self._metrics.rejections.add(refusal.value, topic, f"frame {notice.news.counter}")
            return
        self._timeline.received(notice, message.reading)
        if isinstance(notice.news, Join) and self._devices.has_sent(notice.sensor) and self._throttle.allows(sensor_id):
            log.warning("a device has joined again, and may have lost its settings", sensor=sensor_id)
        for finding in self._devices.take_findings():
            details = {"sensor": sensor_id, "interval_s": round(finding.interval_s, 1)}
            if finding.change is IntervalChange.RESTORED:
                log.info("a device is back at its first interval", **details)
            else:
                log.warning(
                    "a device's interval was set by hand, and now counts as its first; "
                    "it will be steered again if it has a model and a budget",
                    **details,
                )
        for request in self._devices.take_requests():
            command = self._application.command(request, message, time.time())
            self._outbox.add(Command(sensor_id, request, *command, arrived_at))

    def _warn_of_unrestored(self) -> None:
        """Of devices that were steered, and that this config neither steers nor restores."""
        devices = zip(self.cell.plan.sensors, self._devices.outlooks(), strict=True)
        steered = [(sensor, outlook) for sensor, outlook in devices if outlook.is_steered]
        warnings = {
            "devices keep the interval that they were steered to; to undo that, give them their model and set "
            "lorawan.restore_intervals": [one.id for one, _ in steered if not one.steering],
            "devices cannot be restored, because their first interval is unknown; give each its first_interval_s": [
                one.id for one, outlook in steered if one.steering and one.steering.restores and not outlook.next_s
            ],
        }
        for warning, ids in warnings.items():
            if ids:
                log.warning(warning, count=len(ids), sensors=ids[:_MAX_NAMED])

    def _on_dropped(self, command: Command) -> None:
        self._devices.withdraw(self.cell.plan.ids.index(command.sensor_id))

    def _why_unknown(self, message: Message) -> str:
        lorawan = self._config.settings.lorawan
        if lorawan and lorawan.watch_all:
            return f"the cell is full, and has no room for {quoted(message.ids[0])}"
        return f"the config has no device {quoted(message.ids[0])}; list it, or add lorawan.watch_all"

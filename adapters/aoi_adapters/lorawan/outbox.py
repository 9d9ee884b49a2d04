"""Holds commands back until they are saved, so that a crash cannot reset a device's downlink budget."""

import math
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass

from aoi_adapters.logs import Throttle, log
from aoi_adapters.mqtt.broker_connection import BrokerConnection
from aoi_controller.events import IntervalRequest
from aoi_controller.groups.lorawan.interval_controller import SEND_WITHIN_S

# Commands that come closer share a checkpoint. Less wears the disk, and more delays commands.
_SAVE_EVERY_S = 1.0


@dataclass(frozen=True)
class Command:
    """An interval request, encoded for the network server."""

    sensor_id: str
    request: IntervalRequest
    topic: str
    payload: bytes
    made_at: float


class Outbox:
    """Publishes each command once a checkpoint has recorded it."""

    def __init__(
        self, connection: BrokerConnection, save: Callable[[], Future[bool]], on_dropped: Callable[[Command], None]
    ) -> None:
        """`save` starts a checkpoint, which will say whether it was written."""
        self._connection, self._save, self._on_dropped = connection, save, on_dropped
        self._unsaved: list[Command] = []
        self._saving: tuple[Future[bool], list[Command]] | None = None
        self._saved_at = -math.inf
        self._throttle = Throttle()

    def add(self, command: Command) -> None:
        self._unsaved.append(command)

    def drop_all(self) -> None:
        for command in self._unsaved + (self._saving[1] if self._saving else []):
            self._on_dropped(command)
        self._unsaved, self._saving = [], None

    def turn(self, now: float) -> None:
        if self._saving and self._saving[0].done():
            (saved, commands), self._saving = self._saving, None
            for command in commands:
                self._send(command, saved.result(), now)
        if self._unsaved and not self._saving and now - self._saved_at >= _SAVE_EVERY_S:
            self._saving, self._unsaved, self._saved_at = (self._save(), self._unsaved), [], now
            self._saving[0].add_done_callback(lambda _: self._connection.wake())

    def _send(self, command: Command, saved: bool, now: float) -> None:
        if not saved or now - command.made_at > SEND_WITHIN_S:
            cause = "the state was not saved in time, and the budget must survive a crash"
        elif not self._connection.publish([(command.topic, command.payload)]):
            cause = "there is no working broker"
        else:
            interval_s, first_s = command.request.interval_s, command.request.first_interval_s
            log.info("interval asked for", sensor=command.sensor_id, interval_s=interval_s, first_interval_s=first_s)
            return
        self._on_dropped(command)
        if self._throttle.allows(cause):
            log.warning("a command was dropped, and will be made again", sensor=command.sensor_id, cause=cause)

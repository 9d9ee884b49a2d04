"""What the drivers of our own protocol and of a LoRaWAN server's have in common."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from aoi_adapters.config import Config
from aoi_adapters.monitoring.counter_baseline import CounterBaseline
from aoi_adapters.monitoring.metrics import Metrics
from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.monitoring.timeline import RecentPackets, Timeline
from aoi_adapters.monitoring.troubles import Trouble
from aoi_adapters.mqtt.access import Access
from aoi_adapters.mqtt.broker_connection import BrokerConnection
from aoi_adapters.mqtt.names import client_id, plain_id
from aoi_adapters.state.checkpointer import Checkpointer
from aoi_controller.cell import Cell
from aoi_controller.plan import Plan

# A loop that has not turned for so long has stopped. It turns ten times a second, and a large reload takes about one.
_STOPPED_AFTER_S = 3.0


class ProtocolDriver(ABC):
    """Joins a cell to a broker.

    One thread calls `turn` and owns the cell. Others may only ask for a `snapshot`, or `observe`.
    """

    def __init__(self, config: Config, access: Access, checkpointer: Checkpointer, metrics: Metrics) -> None:
        self._checkpointer, self._metrics = checkpointer, metrics
        self.reload_refused = False
        self._unread_since: float | None = None  # until the messages that came while the loop stood still are read
        self._stepping = threading.Lock()  # held while the cell changes, so that others see it whole
        cell = checkpointer.resume(self.plan_for(config))
        self.cell, self._timeline = cell, Timeline(cell)
        self._turned_at = now = time.monotonic()
        cell.listen(now, has_broker=False)
        self._baseline = CounterBaseline.of(cell, now)
        self.connection = self._connect(config, access, _client_id(config))
        self._adopt(config)

    def plan_for(self, config: Config) -> Plan:
        """The plan to start with."""
        return config.plan

    @abstractmethod
    def turn(self, until: float) -> None:
        """Take messages and do what falls due. Returns at `until`, or sooner."""

    def review_clock(self) -> None:
        with self._stepping:
            self._checkpointer.review_clock(self.cell)

    def switch(self, config: Config, access: Access, cell: Cell, reconnect: bool) -> None:
        """Go on under a new config, with a fresh cell that takes over from the old."""
        with self._stepping:
            cell.take_over(self.cell)
            self.cell, self._baseline = cell, self._baseline.for_sensors(cell.plan.ids)
            self._timeline = Timeline(cell, previous=self._timeline)
            self._adopt(config)
        self.connection.access, self.connection.client_id = access, _client_id(config)
        if reconnect:
            self.connection.reconnect()

    def close(self) -> None:
        self.connection.close()

    def snapshot(self) -> Snapshot:
        return self.observe()[0]

    def observe(self) -> tuple[Snapshot, RecentPackets]:
        if not self._stepping.acquire(timeout=5):
            raise TimeoutError
        try:
            now = time.monotonic()
            troubles = {trouble for trouble, holds in self._troubles().items() if holds}
            return Snapshot.of(
                self.cell, now, self._baseline, troubles, self._unlisted()
            ), self._timeline.recent_packets(now)
        finally:
            self._stepping.release()

    def _listen(self, deadline: Callable[[], float]) -> None:
        """Take messages until `deadline()`, and tell the cell whether it could be sent any."""
        self.connection.turn(deadline)
        now = time.monotonic()
        self._arrived_at(now)
        if self._unread_since is not None and not self.connection.has_unread:
            self._unread_since = None
        self._turned_at = now
        with self._stepping:
            self.cell.listen(now, self.connection.ready, holds_for_s=_STOPPED_AFTER_S)

    def _arrived_at(self, now: float) -> float:
        """The earliest time at which a message that is read `now` can have come, so that old data never looks new."""
        if self._unread_since is None and now - self._turned_at > _STOPPED_AFTER_S:
            self._unread_since = self._turned_at
        return now if self._unread_since is None else self._unread_since

    @abstractmethod
    def _connect(self, config: Config, access: Access, client_id: str) -> BrokerConnection:
        """Make the connection, and whatever lasts as long as it does."""

    @abstractmethod
    def _adopt(self, config: Config) -> None:
        """`self.cell` is new: at the start, and after each reload."""

    def _troubles(self) -> dict[Trouble, bool]:
        return {
            Trouble.NO_BROKER: not self.connection.ready,
            Trouble.SECOND_CONTROLLER: self.connection.evicted,
            Trouble.RELOAD_REFUSED: self.reload_refused,
        }

    def _unlisted(self) -> dict[str, str]:
        """The names of devices that are heard but are not in the cell, by id, as a copy."""
        return {}


def _client_id(config: Config) -> str:
    given = config.settings.mqtt.client_id
    if not given:
        return client_id("aoictl", config.cell)
    return given if config.brokers else plain_id(given)  # the embedded broker refuses dots and spaces

"""The bridge's main loop, with its signals and its reload."""

import contextlib
import signal
import time
from collections.abc import Callable
from pathlib import Path

from aoi_adapters.bridge.relay import Relay
from aoi_adapters.bridge.serial_port import SerialPort
from aoi_adapters.bridge.sweep import unfit_for_sink
from aoi_adapters.bridge.window import window_warning
from aoi_adapters.config import Config, load_config
from aoi_adapters.daemon.systemd import Notifier
from aoi_adapters.errors import InputError, UserError
from aoi_adapters.logs import log
from aoi_adapters.mqtt.access import Access
from aoi_adapters.mqtt.broker_connection import BrokerConnection
from aoi_adapters.mqtt.names import unique_client_id
from aoi_adapters.protocol.topics import Topics

_HOUSEKEEPING_EVERY_S = 0.5  # a round figure: the longest that a reload waits


class Bridge:
    """Carries messages between a serial port and the broker until it is stopped."""

    def __init__(self, config_path: Path, access_of: Callable[[Config], Access]) -> None:
        self._config_path, self._access_of = config_path, access_of
        self._notifier = Notifier()
        self._stop_wanted = self._reload_wanted = False
        self._load()

    def run(self, device_path: str, baud: int) -> None:
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._on_signal)
        with contextlib.closing(SerialPort(device_path, baud, lambda: self._link.wake())) as device:
            self._notifier.send("READY=1")
            while not self._stop_wanted:
                until = time.monotonic() + _HOUSEKEEPING_EVERY_S
                while time.monotonic() < until and not self._stop_wanted:
                    self._turn(device, until)
                self._housekeeping(device, time.monotonic())
            self._notifier.send("STOPPING=1")
        self._link.close()
        log.info("stopped")

    def _load(self) -> None:
        config = load_config(self._config_path)
        if cause := unfit_for_sink(config):
            raise InputError(f"{config.path}: {cause}")
        access, relay = self._access_of(config), Relay(config.cell, config.plan)
        self._config, self._relay = config, relay
        self._link = BrokerConnection(
            access,
            unique_client_id("aoictl-bridge", config.cell),
            [Topics(config.cell).booking("+")],
            lambda topic, payload, retained: relay.from_broker(topic, payload),
        )
        log.info("config loaded", cell=config.cell, sensors=len(relay.roster.entries))
        if warning := window_warning(config.plan):
            log.warning(warning)

    def _on_signal(self, number: int, frame: object) -> None:
        self._reload_wanted |= number == signal.SIGHUP
        self._stop_wanted |= number != signal.SIGHUP

    def _turn(self, device: SerialPort, until: float) -> None:
        self._link.turn(lambda: 0.0 if device.chunks else until)
        for _ in range(len(device.chunks)):
            data, came_at = device.chunks.popleft()
            if not data:
                self._relay.unplugged()
            elif outgoing := self._relay.from_sink(data, came_at):
                self._link.publish(outgoing)
        device.write(self._relay.to_sink(time.monotonic()))

    def _housekeeping(self, device: SerialPort, now: float) -> None:
        self._notifier.feed(now)
        device.expect_input(self._config.plan.timing.duration_s, now)
        if not (self._link.ready or self._config.brokers):
            with contextlib.suppress(UserError):  # a daemon that restarts may move its embedded broker
                self._link.access = self._access_of(self._config)
        if self._reload_wanted:
            self._reload_wanted, old_link = False, self._link
            try:
                self._load()
            except UserError as error:
                log.error("reload refused; the old config stays", cause=str(error))
            else:
                old_link.close()

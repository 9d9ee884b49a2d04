"""The bridge's main loop, with its signals and its reload."""

import contextlib
import signal
import time
from collections.abc import Callable
from pathlib import Path

from aoi_adapters.bridge.cell_key import CellKey
from aoi_adapters.bridge.key_source import KeySource
from aoi_adapters.bridge.outbox import Outbox
from aoi_adapters.bridge.relay import Relay
from aoi_adapters.bridge.serial_port import SerialPort
from aoi_adapters.bridge.sweep import unfit_for_sink
from aoi_adapters.bridge.window import window_warning
from aoi_adapters.config import Config, load_config
from aoi_adapters.config.radio_limits import band_warning
from aoi_adapters.config.radios import shared_radio
from aoi_adapters.daemon.systemd import Notifier
from aoi_adapters.errors import InputError, UserError
from aoi_adapters.logs import Throttle, log
from aoi_adapters.mqtt.access import Access
from aoi_adapters.mqtt.broker_connection import BrokerConnection
from aoi_adapters.mqtt.names import unique_client_id
from aoi_adapters.protocol.topics import Topics

_HOUSEKEEPING_EVERY_S = 0.5  # the longest that a reload waits
# A sink speaks in every slot. With less margin, we would reopen the port of one that is only slow to boot.
_SILENCE_BEYOND_A_SLOT_S = 5.0


class Bridge:
    """Carries messages between a serial port and the broker until it is stopped."""

    def __init__(self, config_path: Path, key_file: Path | None, access_of: Callable[[Config], Access]) -> None:
        self._config_path, self._access_of = config_path, access_of
        self._key_source = KeySource(config_path, key_file)
        self._notifier = Notifier()
        self._stop_wanted = self._reload_wanted = False
        self._outbox = Outbox(
            publish=lambda messages: self._connection.publish(messages),
            is_update=lambda topic: topic != self._topics.batch,
        )

    def run(self, device_path: str, baud: int) -> None:
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._on_signal)
        config, key = self._read_files()
        access = self._find_broker(config)
        self._notifier.send("READY=1")
        if access := access or self._wait_for_broker(config):
            self._apply(config, key, access)
            port = SerialPort(device_path, baud, self._silent_after_s(), lambda: self._connection.wake())
            with contextlib.closing(port):
                self._serve(port)
                self._notifier.send("STOPPING=1")
            self._connection.close()
        log.info("stopped")

    def _read_files(self) -> tuple[Config, CellKey | None]:
        config = load_config(self._config_path, runs_policy=False)
        if cause := unfit_for_sink(config):
            raise InputError(f"{config.path}: {cause}")
        return config, self._key_source.read()

    def _find_broker(self, config: Config) -> Access | None:
        """None if the broker is embedded in a daemon that is not running."""
        try:
            return self._access_of(config)
        except InputError:
            raise
        except UserError:
            return None

    def _wait_for_broker(self, config: Config) -> Access | None:
        """None if the bridge is stopped first."""
        throttle = Throttle()
        while not self._stop_wanted:
            if throttle.allows("waiting"):
                log.warning("waiting for `aoictl run` to start its embedded broker", config=str(config.path))
            time.sleep(_HOUSEKEEPING_EVERY_S)
            self._notifier.feed(time.monotonic())
            if self._reload_wanted:  # the config may have gained a broker; the reload itself follows the wait
                with contextlib.suppress(UserError):
                    config = load_config(self._config_path, runs_policy=False)
            if access := self._find_broker(config):
                return access
        return None

    def _apply(self, config: Config, key: CellKey | None, access: Access) -> None:
        self._config, self._topics = config, Topics(config.cell)
        self._relay = Relay(config.cell, config.plan, key, shared_radio(config.settings).max_power_dbm)
        self._connection = BrokerConnection(
            access,
            unique_client_id("aoictl-bridge", config.cell),
            [self._topics.booking("+")],
            self._on_message,
            on_ready=lambda: self._outbox.connected(self._connection.connects > 1, time.monotonic()),
            optional_subscriptions=[self._topics.schedule],
        )
        log.info("config loaded", cell=config.cell, sensors=len(self._relay.roster.entries))
        if key:
            log.info("the radio link is secured", key_file=str(self._key_source.path))
        else:
            log.warning("the radio link is open, so anyone in range can forge a sample; see `aoictl provision`")
        for warning in filter(None, [band_warning(config.settings, config.plan), window_warning(config.plan)]):
            log.warning(warning)

    def _silent_after_s(self) -> float:
        return self._config.plan.timing.duration_s + _SILENCE_BEYOND_A_SLOT_S

    def _on_signal(self, number: int, frame: object) -> None:
        if number == signal.SIGHUP:
            self._reload_wanted = True
        else:
            self._stop_wanted = True

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == self._topics.schedule:
            self._outbox.daemon_heard()
        else:
            self._relay.from_broker(topic, payload)

    def _serve(self, port: SerialPort) -> None:
        while not self._stop_wanted:
            if self._reload_wanted:
                self._reload_wanted = False
                self._reload()
                port.silent_after_s = self._silent_after_s()
            until = time.monotonic() + _HOUSEKEEPING_EVERY_S
            while time.monotonic() < until and not self._stop_wanted:
                self._turn(port, until)
            self._notifier.feed(time.monotonic())
            if not (self._connection.ready or self._config.brokers):
                with contextlib.suppress(UserError):  # a daemon that restarts may move its embedded broker
                    self._connection.access = self._access_of(self._config)

    def _turn(self, port: SerialPort, until: float) -> None:
        self._connection.turn(lambda: 0.0 if port.chunks else until)
        if self._connection.ready:
            self._outbox.flush(time.monotonic())
        for _ in range(len(port.chunks)):
            data, came_at = port.chunks.popleft()
            if not data:
                self._relay.unplugged()
            elif outgoing := self._relay.from_sink(data, came_at):
                self._outbox.send(outgoing, time.monotonic())
        port.write(self._relay.to_sink(time.monotonic()))

    def _reload(self) -> None:
        if self._key_source.needs_restart():
            log.info("the key file has changed; stopping, so that systemd starts the bridge with the new one")
            self._stop_wanted = True
            return
        old_connection = self._connection
        try:
            config, key = self._read_files()
            # A revocation must not wait for a daemon that is down.
            access = self._find_broker(config) or old_connection.access
        except UserError as error:
            log.error("reload refused; the old config and key stay", cause=str(error))
            return
        self._apply(config, key, access)
        old_connection.close()

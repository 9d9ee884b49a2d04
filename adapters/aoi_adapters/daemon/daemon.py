"""The daemon's life: start-up, the control loop, reloads, and a clean stop."""

import contextlib
import gc
import signal
import sys
import time
from concurrent.futures import Future
from dataclasses import replace

from aoi_adapters.config import Config
from aoi_adapters.daemon.lorawan_driver import LorawanDriver
from aoi_adapters.daemon.protocol_driver import ProtocolDriver
from aoi_adapters.daemon.reloader import Reloaded, Reloader
from aoi_adapters.daemon.routes import routes_of
from aoi_adapters.daemon.slot_driver import SlotDriver
from aoi_adapters.daemon.systemd import Notifier
from aoi_adapters.errors import UserError
from aoi_adapters.logs import log
from aoi_adapters.monitoring import web
from aoi_adapters.monitoring.health_log import HealthLog
from aoi_adapters.monitoring.metrics import Metrics
from aoi_adapters.mqtt.access import Access
from aoi_adapters.mqtt.embedded_broker import EmbeddedBroker
from aoi_adapters.publishing.state_publisher import StatePublisher, Target
from aoi_adapters.state.checkpointer import Checkpointer
from aoi_adapters.state.store import Store, broker_url_path

# Shorter times react sooner, and take more from the slots.
_HOUSEKEEPING_EVERY_S = 0.1
_REPORT_EVERY_S = 0.5  # to the log and systemd; each report copies every sensor's figures
_STUCK_AFTER_S = 5.0  # with no housekeeping for so long, /healthz fails


class Daemon:
    """`aoictl run`: one cell, with its broker connection, its state directory and its HTTP server."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._notifier = Notifier()
        self._health_log = HealthLog()
        self._reloader = Reloader()
        self._embedded: EmbeddedBroker | None = None
        self._stop_wanted = False
        self._looped_at = self._reported_at = time.monotonic()

    def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._on_signal)
        with contextlib.ExitStack() as stack:
            self._start(stack)
            # A full collection over what start-up built takes longer than a short slot. So does
            # waiting 5 ms, the default, for each turn at the interpreter while a scrape has it.
            gc.collect()
            gc.freeze()
            sys.setswitchinterval(1e-4)
            self._notifier.send("READY=1")
            while not self._stop_wanted:
                self._housekeeping(time.monotonic())
                until = time.monotonic() + min(_HOUSEKEEPING_EVERY_S, self._config.settings.state.checkpoint_interval_s)
                while time.monotonic() < until and not self._stop_wanted:
                    self._driver.turn(until)
            self._notifier.send("STOPPING=1")
        log.info("stopped")

    def _start(self, stack: contextlib.ExitStack) -> None:
        config, metrics = self._config, Metrics()
        access, publishing_access = config.access(), config.publishing_access()
        store = stack.enter_context(Store(config.state_dir))
        if not config.brokers:
            self._start_embedded_broker(stack, store)

        self._checkpointer = Checkpointer(store)
        kind = LorawanDriver if config.settings.lorawan else SlotDriver
        self._driver: ProtocolDriver = kind(config, self._with_embedded(access), self._checkpointer, metrics)
        stack.callback(lambda: self._checkpointer.close(self._driver.cell))
        stack.callback(self._driver.close)

        embedded = self._embedded.address if self._embedded else None
        routes = routes_of(config.cell, self._driver, self._checkpointer, metrics, self._is_stuck, embedded)
        url = stack.enter_context(web.serve(config.listen, routes, lambda: self._config.settings.http.allowed_hosts))
        self._publisher = stack.enter_context(contextlib.closing(StatePublisher(config.cell, self._driver.snapshot)))
        self._publish_to(publishing_access)
        self._log_config("started", cell=config.cell, page=f"{url}/", metrics=f"{url}/metrics")

    def _start_embedded_broker(self, stack: contextlib.ExitStack, store: Store) -> None:
        self._embedded = stack.enter_context(EmbeddedBroker(self._config.settings.mqtt.embedded_port))
        log.info("embedded broker listening", url=str(self._embedded.address))
        with contextlib.suppress(OSError):
            stack.callback(broker_url_path(store.folder).unlink, missing_ok=True)
            broker_url_path(store.folder).write_text(str(self._embedded.address))

    def _on_signal(self, number: int, frame: object) -> None:
        if number == signal.SIGHUP:
            self._reloader.wanted = True
        else:
            self._stop_wanted = True

    def _housekeeping(self, now: float) -> None:
        self._looped_at = now
        self._notifier.feed(now)
        self._driver.review_clock()
        self._checkpointer.checkpoint_if_due(self._driver.cell, self._config.settings.state.checkpoint_interval_s, now)
        if reload := self._reloader.poll(self._config):
            self._driver.reload_refused = not self._apply(reload)
            if not self._reloader.wanted:  # or the answer would be about an older file
                self._notifier.answer_reload(not self._driver.reload_refused)
        if self._embedded:
            self._embedded.keep_running(now)
        if now - self._reported_at >= _REPORT_EVERY_S:
            self._reported_at, snapshot = now, self._driver.snapshot()
            self._health_log.review(snapshot)
            self._notifier.describe(snapshot.summary_line, now)

    def _is_stuck(self) -> bool:
        return time.monotonic() - self._looped_at > _STUCK_AFTER_S

    def _apply(self, reload: Future[Reloaded]) -> bool:
        """Returns False if the new config was refused."""
        try:
            config, access, publishing_access, cell = reload.result()
        except Exception as error:
            unexpected = not isinstance(error, UserError)
            log.error("reload refused; the old config stays", cause=str(error), exc_info=unexpected)
            return False
        # New certificates or a new password wait for the next connection: this one is already trusted.
        reconnect = config.settings.mqtt != self._config.settings.mqtt
        self._driver.switch(config, self._with_embedded(access), cell, reconnect)
        self._config = config
        self._publish_to(publishing_access)
        self._log_config("config reloaded")
        return True

    def _publish_to(self, access: Access | None) -> None:
        self._publisher.configure(Target.of(self._config, self._with_embedded(access)) if access else None)

    def _log_config(self, event: str, **details: object) -> None:
        log.info(event, sensors=len(self._driver.cell.plan.sensors), **details)
        for warning in self._config.warnings:
            log.warning(warning)

    def _with_embedded(self, access: Access) -> Access:
        return replace(access, brokers=(self._embedded.address,)) if self._embedded and not access.brokers else access

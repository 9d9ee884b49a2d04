"""The daemon's life: start-up, the loop's chores, reloads, and a clean stop."""

import contextlib
import gc
import signal
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

import msgspec

from aoi_adapters.config import Config, load_config
from aoi_adapters.daemon.broker_discovery import BROKER_ROUTE, Whereabouts
from aoi_adapters.daemon.lorawan_driver import LorawanDriver
from aoi_adapters.daemon.protocol_driver import ProtocolDriver
from aoi_adapters.daemon.slot_driver import SlotDriver
from aoi_adapters.daemon.systemd import Notifier
from aoi_adapters.errors import InputError, UserError
from aoi_adapters.logs import log
from aoi_adapters.monitoring import web
from aoi_adapters.monitoring.health_log import HealthLog
from aoi_adapters.monitoring.metrics import Metrics, Vitals
from aoi_adapters.monitoring.page.page import Page
from aoi_adapters.monitoring.status_json import status_json
from aoi_adapters.mqtt.access import Access
from aoi_adapters.mqtt.embedded_broker import EmbeddedBroker
from aoi_adapters.state.checkpointer import Checkpointer
from aoi_adapters.state.store import Store, broker_url_path
from aoi_controller.cell import Cell

_CHORES_EVERY_S = 0.1
_REPORT_EVERY_S = 0.5  # to the log and systemd; a round figure, as each report copies every sensor's figures
_STUCK_AFTER_S = 5.0


class Daemon:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._notifier = Notifier()
        self._metrics = Metrics()
        self._health_log = HealthLog()
        self._embedded: EmbeddedBroker | None = None
        self._reader = ThreadPoolExecutor(1, thread_name_prefix="reload")
        self._reloading: Future[tuple[Config, Access, Cell]] | None = None
        self._stop_wanted = self._reload_wanted = False
        self._turned_at = self._reported_at = time.monotonic()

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
                self._chores(time.monotonic())
                until = time.monotonic() + min(_CHORES_EVERY_S, self._config.settings.state.checkpoint_interval_s)
                while time.monotonic() < until and not self._stop_wanted:
                    self._driver.turn(until)
            self._notifier.send("STOPPING=1")
        log.info("stopped")

    def _start(self, stack: contextlib.ExitStack) -> None:
        config = self._config
        access = config.access()
        store = stack.enter_context(Store(config.state_dir))
        self._checkpointer = Checkpointer(store)
        cell = self._checkpointer.resume(config.plan)
        stack.callback(lambda: self._checkpointer.close(self._driver.cell if hasattr(self, "_station") else cell))
        if not config.brokers:
            self._embedded = stack.enter_context(EmbeddedBroker(config.settings.mqtt.embedded_port))
            log.info("embedded broker listening", url=str(self._embedded.address))
            with contextlib.suppress(OSError):
                stack.callback(broker_url_path(store.folder).unlink, missing_ok=True)
                broker_url_path(store.folder).write_text(str(self._embedded.address))
        driver = LorawanDriver if config.settings.lorawan else SlotDriver
        self._driver: ProtocolDriver = driver(
            config, self._with_embedded(access), cell, self._checkpointer, self._metrics
        )
        stack.callback(self._driver.link.close)
        url = stack.enter_context(
            web.serve(config.listen, self._routes(), lambda: self._config.settings.http.allowed_hosts)
        )
        log.info(
            "started", cell=config.cell, sensors=len(config.plan.sensors), page=f"{url}/", metrics=f"{url}/metrics"
        )
        for warning in config.warnings:
            log.warning(warning)

    def _on_signal(self, number: int, frame: object) -> None:
        if number == signal.SIGHUP:
            self._reload_wanted = True
        else:
            self._stop_wanted = True

    def _chores(self, now: float) -> None:
        self._turned_at = now
        self._notifier.feed(now)
        cell = self._driver.cell
        self._checkpointer.checkpoint_if_due(cell, self._config.settings.state.checkpoint_interval_s, now)
        if self._reloading and self._reloading.done():
            self._finish_reload(self._reloading)
            self._reloading = None
            if not self._reload_wanted:  # or the answer would be about an older file
                self._notifier.answer_reload(not self._driver.reload_refused)
        if self._reload_wanted and not self._reloading:
            self._reload_wanted = False
            self._reloading = self._reader.submit(_prepare, self._config)
        if self._embedded and self._embedded.process.poll() is not None:
            log.error("the embedded broker has died; starting it again")
            self._embedded.start()
        if now - self._reported_at >= _REPORT_EVERY_S:
            self._report_health(now)

    def _report_health(self, now: float) -> None:
        self._reported_at = now
        snapshot = self._driver.snapshot()
        self._health_log.review(snapshot)
        self._notifier.describe(snapshot.summary_line, now)

    def _finish_reload(self, prepared: Future[tuple[Config, Access, Cell]]) -> None:
        try:
            config, access, cell = prepared.result()
        except Exception as error:
            self._driver.reload_refused = True
            unexpected = not isinstance(error, UserError)
            log.error("reload refused; the old config stays", cause=str(error), exc_info=unexpected)
            return
        # New certificates or a new password wait for the next connection: this one is already trusted.
        reconnect = config.settings.mqtt != self._config.settings.mqtt
        self._driver.switch(config, self._with_embedded(access), cell, reconnect)
        self._config, self._driver.reload_refused = config, False
        log.info("config reloaded", sensors=len(config.plan.sensors))
        for warning in config.warnings:
            log.warning(warning)

    def _with_embedded(self, access: Access) -> Access:
        return replace(access, brokers=(self._embedded.address,)) if self._embedded else access

    def _routes(self) -> web.Routes:
        driver, link, checkpointer = self._driver, self._driver.link, self._checkpointer

        def metrics() -> web.Response:
            age_s = time.monotonic() - checkpointer.saved_at
            vitals = Vitals(link.connects, link.dropped, age_s, checkpointer.failures)
            return web.Response(self._metrics.page(self._config.cell, driver.snapshot(), vitals))

        def status() -> web.Response:
            body = status_json(self._config.cell, driver.snapshot())
            return web.Response(body, content_type="application/json")

        def health() -> web.Response:
            if time.monotonic() - self._turned_at > _STUCK_AFTER_S:
                raise TimeoutError
            return web.Response(b"ok\n")

        def readiness() -> web.Response:
            return health() if link.ready else web.Response(b"not subscribed to a broker that answers\n", 503)

        page = Page(self._config.cell, driver.observe)
        routes = {**page.routes(), "/metrics": metrics, "/status": status, "/healthz": health, "/readyz": readiness}
        if self._embedded:
            whereabouts = msgspec.json.encode(Whereabouts(self._config.cell, str(self._embedded.address)))
            routes[BROKER_ROUTE] = lambda: web.Response(whereabouts, content_type="application/json")
        return routes


def _prepare(old: Config) -> tuple[Config, Access, Cell]:
    """The slow half of a reload, done off the slot thread."""
    new = load_config(old.path)
    for key, value in _fixed_at_start(old).items():
        if _fixed_at_start(new)[key] != value:
            raise InputError(f"{old.path}: {key}: changing this takes a restart")
    return new, new.access(), Cell(new.plan)


def _fixed_at_start(config: Config) -> dict[str, object]:
    lorawan = config.settings.lorawan
    return {
        "lorawan.server": lorawan and lorawan.server,
        "lorawan.application": lorawan and lorawan.application,
        "cell": config.cell,
        "http.listen": config.listen,
        "state.dir": config.state_dir,
        "mqtt.url (to or from the embedded broker)": bool(config.brokers),
        "mqtt.embedded_port": None if config.brokers else config.settings.mqtt.embedded_port,
        "slot.clock (to or from gateway)": config.plan.timing.clock == "gateway",
    }

"""The daemon's HTTP routes. They run on the server's threads, and raise TimeoutError if the control loop is stuck."""

import time
from collections.abc import Callable

import msgspec

from aoi_adapters.daemon.broker_discovery import BROKER_ROUTE, BrokerAddress
from aoi_adapters.daemon.protocol_driver import ProtocolDriver
from aoi_adapters.monitoring.metrics import DaemonStats, Metrics
from aoi_adapters.monitoring.page.page import Page
from aoi_adapters.monitoring.status_json import status_json
from aoi_adapters.monitoring.web import Response, Routes
from aoi_adapters.mqtt.access import Broker
from aoi_adapters.state.checkpointer import Checkpointer

_JSON = "application/json"


def routes_of(
    cell_name: str,
    driver: ProtocolDriver,
    checkpointer: Checkpointer,
    metrics: Metrics,
    is_stuck: Callable[[], bool],
    embedded_broker: Broker | None,
) -> Routes:
    def scrape() -> Response:
        checkpoint_age_s = time.monotonic() - checkpointer.saved_at
        stats = DaemonStats(
            driver.connection.connects, driver.connection.dropped, checkpoint_age_s, checkpointer.failures
        )
        return Response(metrics.page(cell_name, driver.snapshot(), stats))

    def status() -> Response:
        return Response(status_json(cell_name, driver.snapshot()), content_type=_JSON)

    def health() -> Response:
        if is_stuck():
            raise TimeoutError
        return Response(b"ok\n")

    def readiness() -> Response:
        return health() if driver.connection.ready else Response(b"not subscribed to a broker that answers\n", 503)

    page = Page(cell_name, driver.observe)
    routes = {**page.routes(), "/metrics": scrape, "/status": status, "/healthz": health, "/readyz": readiness}
    if embedded_broker:
        address = msgspec.json.encode(BrokerAddress(cell_name, str(embedded_broker)))
        routes[BROKER_ROUTE] = lambda: Response(address, content_type=_JSON)
    return routes

"""How a tool finds a running daemon's embedded broker, whose port may be any."""

import contextlib
import http.client
import urllib.request

import msgspec

from aoi_adapters.config import Config
from aoi_adapters.errors import InputError, UserError
from aoi_adapters.monitoring.web import url_of
from aoi_adapters.state.store import broker_url_path

BROKER_ROUTE = "/broker"


class BrokerAddress(msgspec.Struct):
    """The answer at `BROKER_ROUTE`."""

    cell: str
    url: str


def embedded_broker_url(config: Config) -> str:
    """Asks the daemon, since a service's state directory is neither ours to read nor where we would look.

    The file there serves when `http.listen` leaves its port open too.
    """
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))  # a proxy cannot reach our loopback
    with (
        contextlib.suppress(OSError, ValueError, http.client.HTTPException),
        direct.open(url_of(*config.listen) + BROKER_ROUTE, timeout=10) as response,
    ):
        if (found := msgspec.json.decode(response.read(), type=BrokerAddress)).cell == config.cell:
            return found.url
    try:
        return broker_url_path(config.state_dir).read_text()
    except (OSError, InputError):  # the second if this user has no home folder to look in
        cause = "has no mqtt.url, and no daemon with its embedded broker is running"
        raise UserError(f"{config.path} {cause}; start `aoictl run` first, or give --url") from None

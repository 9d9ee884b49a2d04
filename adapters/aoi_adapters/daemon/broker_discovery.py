"""How a tool finds a running daemon's embedded broker, whose port may be any."""

import contextlib
import http.client

import msgspec

from aoi_adapters.config import Config
from aoi_adapters.errors import InputError, UserError
from aoi_adapters.monitoring import web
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
    with contextlib.suppress(OSError, ValueError, http.client.HTTPException):
        answer = web.get(web.url_of(*config.listen) + BROKER_ROUTE)
        if (found := msgspec.json.decode(answer, type=BrokerAddress)).cell == config.cell:
            return found.url
    try:
        return broker_url_path(config.state_dir).read_text()
    except (OSError, InputError):  # the second if this user has no home folder to look in
        cause = "has no mqtt.url, and no daemon with its embedded broker is running"
        raise UserError(f"{config.path} {cause}; start `aoictl run` first, or give --url") from None

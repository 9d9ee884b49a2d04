"""Which devices there are, and what they sent: gathered from a file, or by listening for a while."""

import contextlib
import time
from dataclasses import dataclass, field

from aoi_adapters.errors import InputError, UserError
from aoi_adapters.logs import log
from aoi_adapters.lorawan.servers import SERVERS, ServerName
from aoi_adapters.lorawan.servers.server import UNREADABLE, Message
from aoi_adapters.mqtt.access import Access
from aoi_adapters.mqtt.broker_connection import BrokerConnection
from aoi_adapters.mqtt.names import unique_client_id
from aoi_adapters.survey.history import History
from aoi_adapters.survey.uplink_log import UplinkLog
from aoi_controller.events import Uplink

# These bound the memory that a file can take. Both are far above what one cell sends in weeks.
_MAX_DEVICES = 100_000
_MAX_UPLINKS = 20_000_000
_MAX_NAME_CHARS = 200


@dataclass(slots=True)
class Device:
    """What has been heard of one device. A table of frames gives no server and no application."""

    ids: tuple[str, ...]  # as in a `Message`
    server: ServerName | None = None
    application: str = ""
    name: str = ""
    product: str = ""
    tags: dict[str, str] = field(default_factory=dict)
    line: int | None = None  # of a table, on which it first appears
    uplinks: UplinkLog = field(default_factory=UplinkLog)

    def history(self) -> History | None:
        return History.of(self.uplinks.in_order())


class Survey:
    """The devices that a set of uplinks comes from."""

    def __init__(self) -> None:
        self.devices: dict[str, Device] = {}  # by the first of their ids
        self._uplinks = 0

    def add_message(self, server: ServerName, message: Message, time_s: float | None = None) -> None:
        """With no `time_s`, the server's stamp serves."""
        if isinstance(uplink := message.news, Uplink):
            device = self.add(message.ids, uplink, time_s or uplink.stamp_s)
            device.server, device.application = server, message.application[:_MAX_NAME_CHARS]
            device.name = message.name[:_MAX_NAME_CHARS] or device.name
            device.product = message.product[:_MAX_NAME_CHARS] or device.product
            device.tags = message.tags or {}

    def add(self, ids: tuple[str, ...], uplink: Uplink, time_s: float | None) -> Device:
        if (device := self.devices.get(ids[0])) is None:
            device = self.devices[ids[0]] = Device(ids)
        if time_s is not None:
            device.uplinks.add(time_s, uplink)
        self._uplinks += 1
        if len(self.devices) > _MAX_DEVICES or self._uplinks > _MAX_UPLINKS:
            raise InputError(f"there are over {_MAX_DEVICES:,} devices or {_MAX_UPLINKS:,} uplinks; give a part")
        return device


def listen(access: Access, name: ServerName, application: str | None, topic_prefix: str, seconds: float) -> Survey:
    """Ctrl-C ends it early, with what has been heard."""
    survey, server = Survey(), SERVERS[name]([application or "+"], topic_prefix)
    refusals: dict[str, str] = {}

    def on_message(topic: str, payload: bytes, retained: bool) -> None:
        known = len(survey.devices)
        try:
            if message := server.read(topic, payload):
                survey.add_message(name, message, None if retained else time.time())
        except UNREADABLE as error:
            refusals["last"] = str(error)
        if len(survey.devices) > known:
            log.info("device heard", dev_eui=next(reversed(survey.devices)), so_far=known + 1)

    connection = BrokerConnection(access, unique_client_id("aoictl", "init"), server.subscriptions, on_message)
    log.info("listening for uplinks; Ctrl-C writes what has been heard", seconds=seconds)
    until = time.monotonic() + seconds
    with contextlib.closing(connection), contextlib.suppress(KeyboardInterrupt):
        while (now := time.monotonic()) < until:
            connection.turn(lambda: min(until, now + 0.1))
    if survey.devices:
        return survey
    if not connection.connects:
        raise UserError("no uplink was heard: no broker answered")
    cause = refusals.get("last", "check --server and the login's rights, or listen for longer")
    raise UserError(f"no uplink was heard: {cause}")

"""Which devices there are, and what they sent: from a file of saved events, or by listening for a while."""

import contextlib
import json
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from aoi_adapters import text
from aoi_adapters.errors import InputError, UserError
from aoi_adapters.logs import log
from aoi_adapters.lorawan.history import History
from aoi_adapters.lorawan.servers import SERVERS, ServerName
from aoi_adapters.lorawan.servers.server import UNREADABLE, dev_eui_of
from aoi_adapters.mqtt.access import Access
from aoi_adapters.mqtt.broker_connection import BrokerConnection
from aoi_adapters.mqtt.names import unique_client_id
from aoi_controller.events import Uplink

MAX_BYTES = 512 << 20
_MOST_DAMAGED = 1000


@dataclass
class Device:
    """What has been heard of one device."""

    server: ServerName
    application: str
    name: str = ""
    product: str = ""
    timed: list[tuple[float, int, bool]] = field(default_factory=list)

    @property
    def history(self) -> History | None:
        return History.of(self.timed)


class Survey:
    """The devices that a set of events comes from."""

    def __init__(self) -> None:
        self.devices: dict[str, Device] = {}  # by DevEUI

    def add(self, server: ServerName, topic: str, payload: bytes, time_s: float | None = None) -> None:
        """With no `time_s`, the server's stamp serves. Raises one of `UNREADABLE` for what is not an event."""
        application = topic.split("/")[1]
        message = SERVERS[server](application).read(topic, payload)
        if message and isinstance(uplink := message.news, Uplink) and (dev_eui := dev_eui_of(message.dev_eui)):
            device = self.devices.setdefault(dev_eui, Device(server, application))
            device.name, device.product = message.name or device.name, message.product or device.product
            if time_s := time_s or uplink.stamp_s:
                device.timed.append((time_s, uplink.counter, uplink.has_data))


def read_saved(path: Path) -> Survey:
    return parse_saved(text.decode(text.read_bytes(path, MAX_BYTES), str(path)), path)


def parse_saved(content: str, path: Path) -> Survey:
    """Either server's JSON events: one a line, after a topic or not; spread over lines; in a list; or wrapped."""
    survey, decoder = Survey(), json.JSONDecoder()
    damaged: list[tuple[int, str]] = []
    end = 0
    while (start := content.find("{", end)) >= 0 and len(damaged) < _MOST_DAMAGED:
        end = content.find("\n", start) + 1 or len(content)  # where to go on if this is damaged
        try:
            value, end = decoder.raw_decode(content, start)
            for server, topic, event in _uplinks_in(value):
                survey.add(server, topic, json.dumps(event).encode())
        except UNREADABLE as error:
            damaged.append((start, getattr(error, "msg", None) or str(error)))
    if damaged:
        line, cause = content.count("\n", 0, damaged[0][0]) + 1, damaged[0][1]
        if not survey.devices or len(damaged) >= _MOST_DAMAGED:
            raise InputError(f"{path}:{line}: not a JSON event: {cause}")
        log.warning("damaged events were left out", file=str(path), count=len(damaged), first_line=line, cause=cause)
    if not survey.devices:
        raise InputError(f"{path}: holds no uplink in the JSON of ChirpStack 4 or The Things Stack 3")
    return survey


def listen(access: Access, server: ServerName, application: str | None, seconds: float) -> Survey:
    """Ctrl-C ends it early, with what has been heard."""
    survey = Survey()

    def on_message(topic: str, payload: bytes, retained: bool) -> None:
        known = len(survey.devices)
        with contextlib.suppress(*UNREADABLE):
            survey.add(server, topic, payload, time.monotonic())
        if len(survey.devices) > known:
            log.info("device heard", dev_eui=next(reversed(survey.devices)), so_far=known + 1)

    link = BrokerConnection(
        access, unique_client_id("aoictl", "init"), SERVERS[server](application or "+").subscriptions, on_message
    )
    log.info("listening for uplinks; Ctrl-C writes what has been heard", seconds=seconds)
    until = time.monotonic() + seconds
    with contextlib.closing(link), contextlib.suppress(KeyboardInterrupt):
        while (now := time.monotonic()) < until:
            link.turn(lambda: min(until, now + 0.1))
    if not survey.devices:
        cause = "check --server and the login's rights, or listen for longer" if link.connects else "no broker answered"
        raise UserError(f"no uplink was heard: {cause}")
    return survey


def _uplinks_in(value: Any) -> Iterator[tuple[ServerName, str, dict[str, Any]]]:
    if isinstance(value, dict):
        for name, server in SERVERS.items():
            if topic := server.uplink_topic_of(value):
                yield name, topic, value
                return
        value = list(value.values())
    if isinstance(value, list):
        for part in value:
            yield from _uplinks_in(part)

"""Writes the config for an application that already has its devices."""

import json
import re
from pathlib import Path
from typing import NamedTuple

from aoi_adapters.config import schema
from aoi_adapters.config.convert import suggestion
from aoi_adapters.config.document import ConfigError
from aoi_adapters.config.network import access_of, brokers_of
from aoi_adapters.errors import InputError, quoted
from aoi_adapters.lorawan.servers import SERVERS
from aoi_adapters.lorawan.survey import Device, Survey, listen, read_saved
from aoi_adapters.mqtt.names import unfit_for_topic
from aoi_adapters.units import span

_MODELS = {"milesight-em300": r"\bem300", "milesight-am100": r"\bam10\d", "dragino-lht65": r"\blht65"}
_UNKNOWN_INTERVAL_S = 3600
_USUAL_URL = "mqtt://127.0.0.1:1883"


class Login(NamedTuple):
    """The broker options of `aoictl init`."""

    url: str | None
    username: str | None
    password_file: Path | None


def starter_for(events: Path | None, server: str | None, application: str | None, login: Login, seconds: int) -> str:
    """From saved `events`, or else from what `server` publishes within `seconds`."""
    name = next((name for name in SERVERS if name == (server or "").lower()), None)
    if server and not name:
        raise InputError(f"--server: unknown value {quoted(server)}; {suggestion(server, SERVERS)}")
    if application and (cause := unfit_for_topic(application)):
        raise InputError(f"--application: {cause}")
    password_file = str(login.password_file.absolute()) if login.password_file else None
    mqtt = schema.Mqtt(url=login.url or _USUAL_URL, username=login.username, password_file=password_file)
    try:
        access = access_of(mqtt, brokers_of(mqtt), Path())
    except ConfigError as error:
        raise InputError(f"--{error.key.removeprefix('mqtt.').replace('_', '-')}: {error}") from None
    if events or not name:
        return _config_text(read_saved(events or Path()), application, mqtt)
    return _config_text(listen(access, name, application, seconds), application, mqtt)


def _config_text(survey: Survey, application: str | None, mqtt: schema.Mqtt) -> str:
    devices = {
        dev_eui: device
        for dev_eui, device in sorted(survey.devices.items())
        if not application or _plain(device.application) == _plain(application)
    }
    found = sorted({device.application for device in (devices or survey.devices).values()})
    if not devices or len(found) > 1:
        raise InputError(f"a cell is one application; choose with --application from {', '.join(map(quoted, found))}")
    server = next(iter(devices.values())).server
    lines = [
        "# Watches a LoRaWAN application, and sends nothing until downlinks_per_day allows it. See docs/lorawan.md.",
        "cell: lorawan",
        "mqtt:  # the network server's broker",
        *(
            f"  {key}: {json.dumps(value, ensure_ascii=False)}" if (value := getattr(mqtt, key)) else f"  # {key}:"
            for key in Login._fields
        ),
        "lorawan:",
        f"  server: {server}",
        f"  application: {json.dumps(application if '@' in (application or '') else found[0])}",
        "  downlinks_per_day: 0  # for each device; 2 is enough to steer those that have a model",
        "sensors:  # each limit is a first guess: the device's interval, which is twice its mean age with no loss",
        *(_entry(dev_eui, device) for dev_eui, device in devices.items()),
    ]
    return "\n".join(lines) + "\n"


def _entry(dev_eui: str, device: Device) -> str:
    history = device.history
    limit_s = max(float(f"{history.interval_s:.2g}"), 1) if history else _UNKNOWN_INTERVAL_S
    product = device.product.lower().replace("_", " ")
    model = next((f", model: {name}" for name, pattern in _MODELS.items() if re.search(pattern, product)), "")
    remark = "heard too little to tell its interval"
    if history:
        remark = f"every {span(history.interval_s)}, {history.loss:.0%} lost, mean age {span(history.mean_age_s)}"
    name = f"{quoted(device.name)}: " if device.name else ""
    return f'  - {{id: "{dev_eui}", max_mean_age_s: {min(limit_s, 1e6):.0f}{model}}}  # {name}{remark}'


def _plain(application: str) -> str:
    """Without its tenant, which only topics carry."""
    return application.partition("@")[0].lower()

"""Writes the config for a LoRaWAN network that already has its devices."""

import json
import re
import zlib
from pathlib import Path
from typing import NamedTuple

from aoi_adapters.config import schema
from aoi_adapters.config.convert import suggestion
from aoi_adapters.config.document import ConfigError
from aoi_adapters.config.lorawan import unfit_prefix
from aoi_adapters.config.network import access_of, brokers_of
from aoi_adapters.errors import InputError, quoted
from aoi_adapters.lorawan.history import History
from aoi_adapters.lorawan.saved_uplinks import read_saved
from aoi_adapters.lorawan.servers import SERVERS, ServerName
from aoi_adapters.lorawan.servers.server import dev_eui_of, plain_application, preferred_id
from aoi_adapters.lorawan.servers.things_stack import is_device_id
from aoi_adapters.lorawan.survey import Device, listen
from aoi_adapters.mqtt.names import unfit_for_topic
from aoi_adapters.units import span

# Products whose command is known. Others of the same series may take another, so they get no model.
_MODELS = {
    "milesight-em300": r"\bem300 ?th\b",
    "milesight-em300-cl": r"\bem300 ?cl\b",
    "milesight-am100": r"\bam10[2347]l?\b",
    "dragino-lht65": r"\blht65n?\b",
}
_UNKNOWN_LIMIT_S, _LONGEST_LIMIT_S = 3600, 10**6
_USUAL_URL = "mqtt://127.0.0.1:1883"
_PORTS = range(19_650, 29_650)  # above those of Prometheus's exporters, and below those that Linux hands out
_UNKNOWN_APPLICATION = "your-application-id"


class Login(NamedTuple):
    """The broker options of `aoictl init`."""

    url: str | None
    username: str | None
    password_file: Path | None


class Source(NamedTuple):
    """Where to find the devices: in saved `events`, or else in what `server` publishes within `seconds`."""

    events: Path | None
    server: str | None
    application: str | None
    topic_prefix: str
    seconds: int


def starter_for(path: Path, source: Source, login: Login) -> str:
    """The text of the config that is to be saved at `path`."""
    server = next((name for name in SERVERS if name == (source.server or "").lower()), None)
    if source.server and not server:
        raise InputError(f"--server: unknown value {quoted(source.server)}; {suggestion(source.server, SERVERS)}")
    if source.application and (cause := unfit_for_topic(source.application)):
        raise InputError(f"--application: {cause}")
    if cause := unfit_prefix(source.topic_prefix):
        raise InputError(f"--topic-prefix: {cause}")
    password_file = str(login.password_file.absolute()) if login.password_file else None
    mqtt = schema.Mqtt(url=login.url or _USUAL_URL, username=login.username, password_file=password_file)
    try:
        access = access_of(mqtt, brokers_of(mqtt), Path())
    except ConfigError as error:
        raise InputError(f"--{error.key.removeprefix('mqtt.').replace('_', '-')}: {error}") from None
    if source.events or not server:
        survey = read_saved(source.events or Path())
    else:
        survey = listen(access, server, source.application, source.topic_prefix, source.seconds)
    devices = _chosen([device for _, device in sorted(survey.devices.items())], source.application)
    return _config_text(path, devices, devices[0].server or server or "chirpstack", source, mqtt)


def _chosen(devices: list[Device], application: str | None) -> list[Device]:
    wanted = plain_application(application or "")
    chosen = [one for one in devices if not wanted or plain_application(one.application) in (wanted, "")]
    if not chosen or len({device.server for device in chosen}) > 1:
        found = ", ".join(map(quoted, sorted({device.application for device in devices})))
        cause = "a cell has one server" if chosen else "that application was not heard"
        raise InputError(f"{cause}; choose with --application from {found}")
    if len(chosen) > schema.MAX_SENSORS:
        raise InputError(f"{len(chosen):,} devices are more than a cell's {schema.MAX_SENSORS:,}; give --application")
    return chosen


def _config_text(path: Path, devices: list[Device], server: ServerName, source: Source, mqtt: schema.Mqtt) -> str:
    applications = sorted({device.application for device in devices} - {""})
    if not applications or "@" in (source.application or ""):  # a table names none, and no event names its tenant
        applications = [source.application or _UNKNOWN_APPLICATION]
    # Each config gets a name and a port of its own, so that several can run side by side.
    digest = zlib.crc32(repr((path.absolute(), applications, [device.ids for device in devices])).encode())
    lines = [
        "# Watches LoRaWAN devices, and sends nothing until downlinks_per_day allows it.",
        "# `aoictl files docs/guides/lorawan.md` prints the guide.",
        f"cell: lorawan-{digest >> 8:06x}  # it names the state directory, so choose it before the first run",
        f'http: {{listen: "127.0.0.1:{_PORTS[digest % len(_PORTS)]}"}}  # the page, and /metrics for Prometheus',
        "mqtt:  # the network server's broker",
        *(f"  {key}: {_yaml(value)}" if (value := getattr(mqtt, key)) else f"  # {key}:" for key in Login._fields),
        "lorawan:",
        f"  server: {server}",
        f"  application: {_yaml(applications if len(applications) > 1 else applications[0])}",
        *([f"  topic_prefix: {_yaml(source.topic_prefix)}"] if source.topic_prefix else []),
        "  downlinks_per_day: 0  # for each device; 2 is enough to steer those that have a model",
        "  # watch_all: {max_mean_age: 2h}  # also watch each device that is heard later",
        "sensors:  # each limit is a first guess: the device's interval, or twice its mean age if it has none",
        *(_entry(_id_of(device, server, len(applications), source), device) for device in devices),
    ]
    return "\n".join(lines) + "\n"


def _id_of(device: Device, server: ServerName, applications: int, source: Source) -> str:
    sensor_id = preferred_id(device.ids, applications)
    if not dev_eui_of(sensor_id) and not (server == "things-stack" and is_device_id(sensor_id)):
        place = f"{source.events}:{device.line}: " if device.line else ""
        hint = "; if it is a device id, give --server things-stack" if is_device_id(sensor_id) else ""
        raise InputError(f"{place}{quoted(sensor_id)} is not a DevEUI of 16 hexadecimal digits{hint}")
    return sensor_id


def _entry(sensor_id: str, device: Device) -> str:
    history = device.history()
    keys = {"id": _yaml(sensor_id), "max_mean_age_s": f"{_limit_s(history):.0f}"}
    if history and history.interval_s and (model := _model_of(device.product)):
        keys["model"] = model
    name = f"{quoted(device.name)}: " if device.name else ""
    remark = _remark(history) if history else "heard too little to tell its interval"
    return f"  - {{{', '.join(f'{key}: {value}' for key, value in keys.items())}}}  # {name}{remark}"


def _limit_s(history: History | None) -> float:
    if history is None:
        return _UNKNOWN_LIMIT_S
    limit_s = history.interval_s or 2 * history.mean_age_s
    return min(max(float(f"{limit_s:.2g}"), 1), _LONGEST_LIMIT_S)


def _model_of(product: str) -> str | None:
    words = re.sub("[-_]", " ", product.lower())
    models = [name for name, pattern in _MODELS.items() if re.search(pattern, words)]
    return models[0] if len(models) == 1 else None


def _remark(history: History) -> str:
    no_interval = "no steady interval" if len(history.heard_at_s) > 2 else "too few samples to tell its interval"
    parts = [
        f"{history.uplinks:,} uplinks",
        f"every {span(history.interval_s)}" if history.interval_s else no_interval,
        "loss unknown" if history.sample_loss is None else f"{history.sample_loss:.0%} lost",
        f"mean age {span(history.mean_age_s)}",
    ]
    if history.spare_snr_db is not None:
        parts.append(f"stays at SF{history.spreading_factor:.0f} with {history.spare_snr_db:.0f} dB to spare")
    return ", ".join(parts)


def _yaml(value: object) -> str:
    """JSON is YAML. Text stays readable unless it holds a character that could end the line."""
    readable = json.dumps(value, ensure_ascii=False)
    return readable if readable.isprintable() else json.dumps(value)

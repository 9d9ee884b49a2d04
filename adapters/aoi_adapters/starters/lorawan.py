"""Writes the config for a LoRaWAN network that already has its devices."""

import json
import math
import re
import zlib
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from aoi_adapters.config import schema
from aoi_adapters.config.convert import suggestion
from aoi_adapters.config.document import ConfigError
from aoi_adapters.config.lorawan import unfit_prefix
from aoi_adapters.config.network import access_of, brokers_of
from aoi_adapters.errors import InputError, quoted
from aoi_adapters.lorawan.servers import SERVERS, ServerName
from aoi_adapters.lorawan.servers.server import dev_eui_of, plain_application, preferred_id
from aoi_adapters.lorawan.servers.things_stack import is_device_id
from aoi_adapters.mqtt.names import unfit_for_topic
from aoi_adapters.survey.history import History
from aoi_adapters.survey.saved_uplinks import read_saved
from aoi_adapters.survey.suggested_limits import UNKNOWN_MEAN_AGE_S, Limits, limits_for
from aoi_adapters.survey.survey import Device, listen
from aoi_adapters.units import span

# Products whose command is known. Others of the same series may take another, so they get no model.
_MODELS = {
    "milesight-em300": r"\bem300 ?th\b",
    "milesight-em300-cl": r"\bem300 ?cl\b",
    "milesight-am100": r"\bam10[2347]l?\b",
    "dragino-lht65": r"\blht65n?\b",
}
# The most whole days that a config takes.
_MAX_LIMIT_S = 11 * 86400
_MAX_DEADLINE_S = 115 * 86400
_UNITS = (("d", 86400), ("h", 3600), ("m", 60), ("s", 1))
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


class _Measured(NamedTuple):
    device: Device
    history: History | None
    limits: Limits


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
    measured = _measured(devices)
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
        *_watch_all_lines(measured),
        "# Each device keeps these limits, going by its own uplinks. It is stale once it has been quiet for max_age.",
        "# To steer one, give it the limits that you need instead. Delete its line to put it under its profile's rule.",
        "sensors:",
        *(_entry(_id_of(one.device, server, len(applications), source), one) for one in measured),
    ]
    return "\n".join(lines) + "\n"


def _measured(devices: list[Device]) -> list[_Measured]:
    histories = [device.history() for device in devices]
    recorded_s = max((history.duration_s for history in histories if history), default=0)
    return [_Measured(*pair, limits_for(pair[1], recorded_s)) for pair in zip(devices, histories, strict=True)]


def _watch_all_lines(measured: list[_Measured]) -> list[str]:
    by_profile = defaultdict(list)
    for one in measured:
        if profile := one.device.product.strip():
            by_profile[profile.casefold()].append(one)
    lines = [
        "  watch_all:  # for devices that are not listed below",
        f"    max_mean_age: {_duration(UNKNOWN_MEAN_AGE_S)}  # if no rule matches",
        *(["    rules:  # for each profile, the loosest limits of its devices"] if by_profile else []),
    ]
    # A name with a wildcard in it could match another profile, so it goes last.
    for profile in sorted(by_profile, key=lambda name: ("*" in name or "?" in name, name)):
        alike = by_profile[profile]
        loosest = Limits(*map(max, zip(*(one.limits for one in alike), strict=True)))
        keys = {"profile": _yaml(alike[0].device.product.strip())} | _limit_keys(loosest)
        lines.append(f"      - {_mapping(keys)}  # from {len(alike):,} of the devices below")
    return lines


def _id_of(device: Device, server: ServerName, applications: int, source: Source) -> str:
    sensor_id = preferred_id(device.ids, applications)
    if not dev_eui_of(sensor_id) and not (server == "things-stack" and is_device_id(sensor_id)):
        place = f"{source.events}:{device.line}: " if device.line else ""
        hint = "; if it is a device id, give --server things-stack" if is_device_id(sensor_id) else ""
        raise InputError(f"{place}{quoted(sensor_id)} is not a DevEUI of 16 hexadecimal digits{hint}")
    return sensor_id


def _entry(sensor_id: str, measured: _Measured) -> str:
    device, history, limits = measured
    keys = {"id": _yaml(sensor_id)} | _limit_keys(limits)
    if history and history.interval_s and (model := _model_of(device.product)):
        keys["model"] = model
    name = f"{quoted(device.name)}: " if device.name else ""
    remark = _remark(history) if history else "heard too little to tell its interval"
    return f"  - {_mapping(keys)}  # {name}{remark}"


def _limit_keys(limits: Limits) -> dict[str, str]:
    return {
        "max_mean_age": _duration(min(limits.mean_age_s, _MAX_LIMIT_S)),
        "max_age": _duration(min(limits.deadline_s, _MAX_DEADLINE_S)),
    }


def _duration(seconds: float) -> str:
    """In the largest unit that divides it, or of which it has at least five. It is rounded up."""
    fitting = (unit for unit in _UNITS if seconds >= 5 * unit[1] or seconds % unit[1] == 0)
    unit, unit_s = next(fitting, _UNITS[-1])
    return f"{math.ceil(seconds / unit_s)}{unit}"


def _mapping(keys: dict[str, str]) -> str:
    return f"{{{', '.join(f'{key}: {value}' for key, value in keys.items())}}}"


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
        f"longest gap {span(history.longest_gap_s)}",
    ]
    if history.spare_snr_db is not None:
        parts.append(f"stays at SF{history.spreading_factor:.0f} with {history.spare_snr_db:.0f} dB to spare")
    return ", ".join(parts)


def _yaml(value: object) -> str:
    """JSON is YAML. Text stays readable unless it holds a character that could end the line."""
    readable = json.dumps(value, ensure_ascii=False)
    return readable if readable.isprintable() else json.dumps(value)

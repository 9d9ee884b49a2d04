"""From the `lorawan` section and its devices to the cell's plan."""

import math
import re
import uuid
from collections.abc import Callable
from dataclasses import replace

from aoi_adapters.config import schema
from aoi_adapters.config.convert import suggestion
from aoi_adapters.config.document import ConfigError
from aoi_adapters.config.planning import limits_of, timing_of
from aoi_adapters.config.radios import given
from aoi_adapters.config.watch_rules import entry_under, hidden_rules
from aoi_adapters.errors import quoted
from aoi_adapters.lorawan.application import Application
from aoi_adapters.lorawan.models import Model, shipped_models
from aoi_adapters.lorawan.servers import SERVERS
from aoi_adapters.lorawan.servers.server import Server, dev_eui_of, device_key
from aoi_adapters.lorawan.servers.things_stack import is_device_id
from aoi_adapters.mqtt.names import unfit_for_topic
from aoi_controller.groups.lorawan.interval_controller import MAX_DOWNLINKS_PER_DAY
from aoi_controller.plan import Plan, Sensor, Steering


def plan_of(settings: schema.Settings, lorawan: schema.Lorawan) -> Plan:
    """With the devices that the config lists. The daemon adds those that `watch_all` hears."""
    _check_topics(lorawan)
    if settings.slot.clock != "timer":
        raise ConfigError("LoRaWAN devices keep their own time, so it must be timer", key="slot.clock")
    for name, model in (lorawan.models or {}).items():
        _check_model(model, f"lorawan.models.{name}")
    if lorawan.watch_all:
        _check_watch_all(settings, lorawan, lorawan.watch_all)
    models = models_of(lorawan)
    places: dict[str, int] = {}
    sensors = []
    for index, sensor in enumerate(settings.sensors):
        key = f"sensors[{index}]"
        _check_id(lorawan, sensor.id, f"{key}.id")
        if (first := places.setdefault(device_key(sensor.id), index)) != index:
            raise ConfigError(f"duplicate id {quoted(sensor.id)}, first in sensors[{first}]", key=f"{key}.id")
        if sensor.model and sensor.model.lower() not in models:
            cause = f"unknown model {quoted(sensor.model)}; {suggestion(sensor.model, models)}"
            raise ConfigError(cause, key=f"{key}.model")
        steered = sensor.model and (lorawan.downlinks_per_day or lorawan.restore_intervals)
        steering = steering_of(lorawan, sensor, models[(sensor.model or "").lower()], key) if steered else None
        sensors.append(replace(watched_device(settings, sensor, key), steering=steering))
    return Plan(tuple(sensors), timing_of(settings))


def watched_device(settings: schema.Settings, entry: schema.Sensor, key: str = "lorawan.watch_all") -> Sensor:
    """One that is not steered."""
    limit, deadline = limits_of(settings, entry, key)
    own = given(("name", "battery_replaced", "battery_low_v"), entry)
    return Sensor(entry.id, limit, None, wakes="on_interval", max_age_slots=deadline, **own)


def applications_of(lorawan: schema.Lorawan) -> list[str]:
    return [lorawan.application] if isinstance(lorawan.application, str) else lorawan.application


def server_of(lorawan: schema.Lorawan) -> Server:
    return SERVERS[lorawan.server](applications_of(lorawan), lorawan.topic_prefix)


def application_of(
    lorawan: schema.Lorawan, sensors: list[schema.Sensor], ids: list[str], reject: Callable[[str, str, str], None]
) -> Application:
    """`ids` are those of `sensors`, and then of any that were heard."""
    models = models_of(lorawan)
    by_sensor = {index: models[one.model.lower()] for index, one in enumerate(sensors) if one.model}
    return Application(server_of(lorawan), ids, by_sensor, reject)


def models_of(lorawan: schema.Lorawan) -> dict[str, Model]:
    """By their names in lower case. A config's own take the place of ours."""
    return shipped_models() | {name.lower(): model for name, model in (lorawan.models or {}).items()}


def steering_of(lorawan: schema.Lorawan, sensor: schema.Sensor, model: Model, key: str) -> Steering:
    first_s = sensor.first_interval_s
    if first_s and not model.min_interval_s <= first_s <= model.max_interval_s:
        cause = f"a {sensor.model} can be set to between {model.min_interval_s:,} and {model.max_interval_s:,} s"
        raise ConfigError(cause, key=f"{key}.first_interval_s")
    if lorawan.restore_intervals:  # this needs no budget of its own, and only the model's range bounds it
        budget = lorawan.downlinks_per_day or MAX_DOWNLINKS_PER_DAY
        return Steering(
            budget, model.min_interval_s, model.max_interval_s, model.unit_s, restores=True, first_s=first_s
        )
    least_s = max(model.min_interval_s, sensor.min_interval_s or lorawan.min_interval_s or 0)
    if math.ceil(least_s / model.unit_s) * model.unit_s > model.max_interval_s:
        cause = f"is more than the {model.max_interval_s:,} s that a {sensor.model} can be set to"
        raise ConfigError(cause, key=f"{key if sensor.min_interval_s else 'lorawan'}.min_interval_s")
    return Steering(
        lorawan.downlinks_per_day, least_s, model.max_interval_s, model.unit_s, lorawan.duty_cycle, first_s=first_s
    )


def warnings_of(settings: schema.Settings, lorawan: schema.Lorawan, plan: Plan) -> list[str]:
    steered = [(one, one.steering) for one in plan.sensors if one.steering and not one.steering.restores]
    too_tight = [one.id for one, steering in steered if one.limit_slots * settings.slot_s < steering.least_s / 2]
    too_soon = [
        one.id for one, steering in steered if (one.max_age_slots or math.inf) * settings.slot_s < steering.least_s
    ]
    mistyped = [one for one in plan.ids if re.fullmatch("[0-9a-fA-F]{12,20}", one) and not dev_eui_of(one)]
    radio_keys = (*schema.Transmitter.__struct_fields__, "packet_bytes")
    has_radio = settings.radio or settings.policy != schema.Policy() or given(radio_keys, *settings.sensors)
    hidden = hidden_rules(lorawan.watch_all) if lorawan.watch_all else []
    warnings = {
        f"limits below half the least interval cannot be met by steering: {', '.join(too_tight[:10])}": too_tight,
        f"deadlines below the least interval cannot be kept by steering: {', '.join(too_soon[:10])}": too_soon,
        f"a DevEUI has 16 digits, so these are taken for device ids: {', '.join(mistyped[:10])}": mistyped,
        "no sensor has a model, so none is steered": lorawan.downlinks_per_day
        and not any(one.steering for one in plan.sensors),
        "no sensor has a model, so none can be sent its first interval": lorawan.restore_intervals
        and not any(one.steering for one in plan.sensors),
        f"no device is sent more than {MAX_DOWNLINKS_PER_DAY} downlinks a day, whatever the budget": (
            lorawan.downlinks_per_day > MAX_DOWNLINKS_PER_DAY
        ),
        "radio and policy settings have no effect on LoRaWAN devices": has_radio,
        "lorawan.application should be ChirpStack's id for it, a UUID, and not its name": (
            lorawan.server == "chirpstack" and not all(map(_is_uuid, applications_of(lorawan)))
        ),
        "The Things Stack's own broker serves only the application that logs in; run a cell for each application": (
            lorawan.server == "things-stack" and len(applications_of(lorawan)) > 1 and not lorawan.topic_prefix
        ),
        f"an earlier rule matches all the devices of lorawan.watch_all.rules{hidden[:1]}, so put it first": hidden,
        "there is no mqtt.url, so no network server will be heard; give the address of its broker": (
            not settings.mqtt.url
        ),
    }
    return [warning for warning, holds in warnings.items() if holds]


def unfit_prefix(topic_prefix: str) -> str | None:
    """Why topics cannot begin with this, if they cannot."""
    return next((cause for level in topic_prefix.split("/") if level and (cause := unfit_for_topic(level))), None)


def _check_topics(lorawan: schema.Lorawan) -> None:
    seen = set()
    for application in applications_of(lorawan):
        if cause := unfit_for_topic(application):
            raise ConfigError(cause, key="lorawan.application")
        if application.lower() in seen:
            raise ConfigError(f"{quoted(application)} is listed twice", key="lorawan.application")
        seen.add(application.lower())
    if cause := unfit_prefix(lorawan.topic_prefix):
        raise ConfigError(cause, key="lorawan.topic_prefix")


def _check_watch_all(settings: schema.Settings, lorawan: schema.Lorawan, watch_all: schema.WatchAll) -> None:
    watched_device(settings, entry_under(watch_all, None))
    for index, rule in enumerate(watch_all.rules):
        watched_device(settings, entry_under(watch_all, rule), key := f"lorawan.watch_all.rules[{index}]")
        if not rule.profile and not rule.tags:
            raise ConfigError("give a profile or tags, to say which devices it is for", key=key)
    listed = {device_key(sensor.id) for sensor in settings.sensors}
    for index, ignored in enumerate(watch_all.ignore):
        _check_id(lorawan, ignored, key := f"lorawan.watch_all.ignore[{index}]")
        if device_key(ignored) in listed:
            raise ConfigError(f"{quoted(ignored)} is also under sensors; take it out of one of the two", key=key)


def _check_id(lorawan: schema.Lorawan, sensor_id: str, key: str) -> None:
    takes_device_ids = lorawan.server == "things-stack"
    if not dev_eui_of(sensor_id) and not (takes_device_ids and is_device_id(sensor_id)):
        other = " or a device id" if takes_device_ids else ""
        raise ConfigError(f"expected a DevEUI of 16 hexadecimal digits{other}, not {quoted(sensor_id)}", key=key)


def _check_model(model: Model, key: str) -> None:
    for name, text in (("prefix", model.prefix), ("suffix", model.suffix)):
        try:
            bytes.fromhex(text)
        except ValueError:
            cause = f"expected pairs of hexadecimal digits, such as ff 03, not {quoted(text)}"
            raise ConfigError(cause, key=f"{key}.{name}") from None
    if model.max_interval_s // model.unit_s >= 256**model.value_bytes:
        raise ConfigError(f"does not fit in {model.value_bytes} bytes", key=f"{key}.max_interval_s")
    if math.ceil(model.min_interval_s / model.unit_s) > model.max_interval_s // model.unit_s:
        raise ConfigError("no whole number of units lies between it and max_interval_s", key=f"{key}.min_interval_s")


def _is_uuid(text: str) -> bool:
    try:
        return str(uuid.UUID(text)) == text.lower()
    except ValueError:
        return False

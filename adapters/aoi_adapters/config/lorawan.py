"""From the `lorawan` section and its devices to the cell's plan."""

import math
import uuid
from collections.abc import Callable

from aoi_adapters.config import schema
from aoi_adapters.config.convert import suggestion
from aoi_adapters.config.document import ConfigError
from aoi_adapters.config.planning import limit_of, timing_of
from aoi_adapters.config.radios import given
from aoi_adapters.errors import quoted
from aoi_adapters.lorawan.application import Application
from aoi_adapters.lorawan.models import Model, shipped_models
from aoi_adapters.lorawan.servers import SERVERS
from aoi_adapters.lorawan.servers.server import dev_eui_of
from aoi_adapters.mqtt.names import unfit_for_topic
from aoi_controller.groups.lorawan.interval_controller import MOST_DOWNLINKS_PER_DAY
from aoi_controller.plan import Plan, Sensor, Steering
from aoi_controller.radio import Radio

# Every sensor has a radio. A device's is the network server's to run, so nothing is decided from this one.
RADIO = Radio(subchannels=1, bandwidth_hz=125e3, noise_dbm_per_hz=-174, packet_bytes=24, airtime_s=0.062)


def plan_of(settings: schema.Settings, lorawan: schema.Lorawan) -> Plan:
    if cause := unfit_for_topic(lorawan.application):
        raise ConfigError(cause, key="lorawan.application")
    if settings.slot.clock != "timer":
        raise ConfigError("LoRaWAN devices keep their own time, so it must be timer", key="slot.clock")
    for name, model in (lorawan.models or {}).items():
        _check(model, f"lorawan.models.{name}")
    models = models_of(lorawan)
    places: dict[str, int] = {}
    sensors = []
    for index, sensor in enumerate(settings.sensors):
        key = f"sensors[{index}]"
        if (dev_eui := dev_eui_of(sensor.id)) is None:
            raise ConfigError(f"expected a DevEUI of 16 hexadecimal digits, not {quoted(sensor.id)}", key=f"{key}.id")
        if (first := places.setdefault(dev_eui, index)) != index:
            raise ConfigError(f"duplicate id {quoted(sensor.id)}, first in sensors[{first}]", key=f"{key}.id")
        if sensor.model and sensor.model.lower() not in models:
            cause = f"unknown model {quoted(sensor.model)}; {suggestion(sensor.model, models)}"
            raise ConfigError(cause, key=f"{key}.model")
        steered = sensor.model and lorawan.downlinks_per_day
        steering = steering_of(lorawan, sensor, models[(sensor.model or "").lower()], key) if steered else None
        limit = limit_of(settings, sensor, key)
        sensors.append(Sensor(sensor.id, limit, RADIO, wakes="on_interval", steering=steering))
    return Plan(tuple(sensors), timing_of(settings))


def application_of(
    lorawan: schema.Lorawan, sensors: list[schema.Sensor], reject: Callable[[str, str, str], None]
) -> Application:
    models = models_of(lorawan)
    by_sensor = {index: models[one.model.lower()] for index, one in enumerate(sensors) if one.model}
    return Application(SERVERS[lorawan.server](lorawan.application), [one.id for one in sensors], by_sensor, reject)


def models_of(lorawan: schema.Lorawan) -> dict[str, Model]:
    """By their names in lower case. A config's own take the place of ours."""
    return shipped_models() | {name.lower(): model for name, model in (lorawan.models or {}).items()}


def steering_of(lorawan: schema.Lorawan, sensor: schema.Sensor, model: Model, key: str) -> Steering:
    least_s = max(model.min_interval_s, sensor.min_interval_s or lorawan.min_interval_s or 0)
    if math.ceil(least_s / model.unit_s) * model.unit_s > model.max_interval_s:
        cause = f"is more than the {model.max_interval_s:,} s that a {sensor.model} can be set to"
        raise ConfigError(cause, key=f"{key if sensor.min_interval_s else 'lorawan'}.min_interval_s")
    return Steering(lorawan.downlinks_per_day, least_s, model.max_interval_s, model.unit_s, lorawan.duty_cycle)


def warnings_of(settings: schema.Settings, lorawan: schema.Lorawan, plan: Plan) -> list[str]:
    too_tight = [
        one.id for one in plan.sensors if one.steering and one.limit_slots * settings.slot_s < one.steering.least_s / 2
    ]
    radio_keys = (*schema.Transmitter.__struct_fields__, "packet_bytes")
    has_radio = settings.radio or settings.policy != schema.Policy() or given(radio_keys, *settings.sensors)
    warnings = {
        f"limits below half the least interval cannot be met by steering: {', '.join(too_tight[:10])}": too_tight,
        "no sensor has a model, so none is steered": lorawan.downlinks_per_day
        and not any(one.steering for one in plan.sensors),
        f"no device is sent more than {MOST_DOWNLINKS_PER_DAY} downlinks a day, whatever the budget": (
            lorawan.downlinks_per_day > MOST_DOWNLINKS_PER_DAY
        ),
        "radio and policy settings have no effect on LoRaWAN devices": has_radio,
        "lorawan.application should be ChirpStack's id for it, a UUID, and not its name": (
            lorawan.server == "chirpstack" and not _is_uuid(lorawan.application)
        ),
        "there is no mqtt.url, so no network server will be heard; give the address of its broker": (
            not settings.mqtt.url
        ),
    }
    return [warning for warning, holds in warnings.items() if holds]


def _check(model: Model, key: str) -> None:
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

"""From the radio, slot, policy and sensor settings to the cell's plan, with the checks that span keys."""

import math

from aoi_adapters.config import schema
from aoi_adapters.config.document import ConfigError
from aoi_adapters.config.radios import given, radio_of, shared_radio
from aoi_adapters.errors import quoted
from aoi_adapters.mqtt.names import unfit_for_topic
from aoi_controller.plan import Plan, Sensor, Timing
from aoi_controller.solvers import choose_solver

_MAX_LINKS = 1_000_000  # sensors times subchannels
_MAX_LIMIT_SLOTS = 10**7


def plan_of(settings: schema.Settings, needs_v: bool = True) -> Plan:
    count, policy = len(settings.sensors), settings.policy
    subchannels = radio_of(settings, shared_radio(settings), "radio").subchannels
    if count * subchannels > _MAX_LINKS:
        cause = f"{count:,} sensors on {subchannels} subchannels are more than the limit of {_MAX_LINKS:,} links"
        raise ConfigError(cause, key="sensors")
    if needs_v and policy.name == "dpp" and policy.v is None:
        cause = "the dpp policy needs v; the adaptive policy needs none. `aoisim compare` on this file finds a V"
        raise ConfigError(cause, key="policy.v")
    if policy.name != "fixed" and policy.solver != "auto":
        try:
            choose_solver(policy.solver, count, subchannels)
        except ValueError as error:
            raise ConfigError(str(error), key="policy.solver") from None
    timing = timing_of(settings)
    places: dict[str, int] = {}
    for index, sensor in enumerate(settings.sensors):
        if unfit := unfit_for_topic(sensor.id):
            raise ConfigError(unfit, key=f"sensors[{index}].id")
        if (first := places.setdefault(sensor.id, index)) != index:
            raise ConfigError(
                f"duplicate id {quoted(sensor.id)}, first in sensors[{first}]", key=f"sensors[{index}].id"
            )
    sensors = tuple(_sensor(settings, sensor, f"sensors[{index}]") for index, sensor in enumerate(settings.sensors))
    return Plan(sensors, timing, policy.name, policy.solver, policy.v)


def timing_of(settings: schema.Settings) -> Timing:
    slot, duration_s = settings.slot, settings.slot_s
    window_s = slot.report_window_s or duration_s / 2
    if slot.clock == "timer" and window_s >= duration_s:
        raise ConfigError("must be shorter than slot.duration_s", key="slot.report_window_s")
    reuse_slots = math.floor(slot.report_reuse_s / duration_s + 1e-9)
    return Timing(slot.clock, duration_s, window_s, reuse_slots, slot.update_timeout_slots, slot.offline_after_slots)


def limit_of(settings: schema.Settings, sensor: schema.Sensor, key: str) -> float:
    """In slots."""
    limits = given(("max_mean_age", "max_mean_age_s", "max_mean_age_slots"), sensor)
    if len(limits) != 1:
        raise ConfigError("give exactly one of max_mean_age, max_mean_age_s and max_mean_age_slots", key=key)
    [(name, value)] = limits.items()
    limit: float = value if name == "max_mean_age_slots" else round(value / settings.slot_s, 9)
    if not 1 <= limit <= _MAX_LIMIT_SLOTS:
        cause = f"is {limit:g} slots, and must be from 1 (a sample every slot) to {_MAX_LIMIT_SLOTS:,}"
        raise ConfigError(cause, key=f"{key}.{name}")
    return limit


def _sensor(settings: schema.Settings, sensor: schema.Sensor, key: str) -> Sensor:
    limit = limit_of(settings, sensor, key)
    for name in given(("model", "min_interval_s"), sensor):
        raise ConfigError("is for a LoRaWAN device, and this config has no `lorawan` section", key=f"{key}.{name}")
    own = given(("target_loss", "max_margin_db", "wakes", "name", "battery_replaced"), shared_radio(settings), sensor)
    planned = Sensor(sensor.id, limit, radio_of(settings, sensor, key), **own)
    if planned.wakes == "to_send" and not planned.radio.levels_dbm:
        cause = "to_send needs to know the radio's full power: give a profile, tx_current_ma or max_power_dbm"
        raise ConfigError(cause, key=f"{key}.wakes")
    return planned

"""From the radio, slot, policy and sensor settings to the cell's plan, with the checks that span keys."""

import math
from collections.abc import Iterable
from dataclasses import fields
from functools import lru_cache
from typing import Any

from aoi_adapters.config import schema
from aoi_adapters.config.document import ConfigError
from aoi_adapters.errors import quoted
from aoi_adapters.mqtt.topics import unfit_for_topic
from aoi_controller.plan import Plan, Sensor, Timing
from aoi_controller.radio import Radio
from aoi_controller.solvers import choose_solver

_MAX_LINKS = 1_000_000  # sensors times subchannels
_MAX_LIMIT_SLOTS = 10**7
_MAX_BITS_PER_HZ = 100  # on one subchannel; it would take an SNR of 300 dB
_RADIO_KEYS = [field.name for field in fields(Radio)]


def plan_of(settings: schema.Settings) -> Plan:
    count, subchannels, policy = len(settings.sensors), settings.radio.subchannels, settings.policy
    if count * subchannels > _MAX_LINKS:
        cause = f"{count:,} sensors on {subchannels} subchannels are more than the limit of {_MAX_LINKS:,} links"
        raise ConfigError(cause, key="sensors")
    if policy.name == "dpp" and policy.v is None:
        raise ConfigError("the dpp policy needs v; the adaptive policy needs none", key="policy.v")
    if policy.name != "fixed":
        try:
            choose_solver(policy.solver, count, subchannels)
        except ValueError as error:
            raise ConfigError(str(error), key="policy.solver") from None
    timing = _timing(settings.slot)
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


def warnings_of(settings: schema.Settings, plan: Plan) -> list[str]:
    warnings = []
    if (demand := plan.least_rate.sum()) > plan.subchannels + 1e-9:
        warnings.append(
            f"the age limits cannot fit: they need at least {demand:.4g} samples a slot, and "
            f"radio.subchannels is {plan.subchannels}; loosen limits, shorten the slot or add subchannels"
        )
    if plan.timing.clock != "lockstep" and plan.sensors[0].radio.airtime_s > plan.timing.duration_s:
        warnings.append("radio.airtime_s is longer than slot.duration_s, so a packet outlasts its slot")
    if settings.policy.v is not None and plan.policy != "dpp":
        warnings.append(f"policy.v has no effect on the {plan.policy} policy")
    return warnings


def _timing(slot: schema.Slot) -> Timing:
    window_s = slot.report_window_s or slot.duration_s / 2
    if slot.clock == "timer" and window_s >= slot.duration_s:
        raise ConfigError("must be shorter than slot.duration_s", key="slot.report_window_s")
    reuse_slots = math.floor(slot.report_reuse_s / slot.duration_s + 1e-9)
    return Timing(
        slot.clock, slot.duration_s, window_s, reuse_slots, slot.update_timeout_slots, slot.offline_after_slots
    )


def _sensor(settings: schema.Settings, sensor: schema.Sensor, key: str) -> Sensor:
    if (sensor.max_mean_age_slots is None) == (sensor.max_mean_age_s is None):
        raise ConfigError("give exactly one of max_mean_age_slots and max_mean_age_s", key=key)
    limit = sensor.max_mean_age_slots or round((sensor.max_mean_age_s or 0) / settings.slot.duration_s, 9)
    if not 1 <= limit <= _MAX_LIMIT_SLOTS:
        cause = f"is {limit:g} slots, and must be from 1 (a sample every slot) to {_MAX_LIMIT_SLOTS:,}"
        raise ConfigError(cause, key=f"{key}.max_mean_age_s")
    margin = _given(("target_loss", "max_margin_db"), settings.radio, sensor)
    return Sensor(sensor.id, limit, radio_of(settings, sensor, key), **margin)


def radio_of(settings: schema.Settings, own: schema.Transmitter, key: str) -> Radio:
    try:
        radio = _shared_radio(**{"airtime_s": settings.slot.duration_s} | _given(_RADIO_KEYS, settings.radio, own))
    except ValueError as error:
        raise ConfigError(str(error), key=key) from None
    if radio.load > _MAX_BITS_PER_HZ * min(radio.max_subchannels or radio.subchannels, radio.subchannels):
        cause = f"a packet would need {radio.load:.4g} bit/s/Hz; check packet_bytes, bandwidth_hz and airtime_s"
        raise ConfigError(cause, key=key)
    return radio


_shared_radio = lru_cache(maxsize=256)(Radio)


def _given(names: Iterable[str], *sections: schema.Section) -> dict[str, Any]:
    """The values that are set, later sections winning."""
    return {name: value for one in sections for name in names if (value := getattr(one, name, None)) is not None}

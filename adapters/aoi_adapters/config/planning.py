"""From the radio, slot, policy and sensor settings to the cell's plan, with the checks that span keys."""

import math

from aoi_adapters.config import schema
from aoi_adapters.config.document import ConfigError
from aoi_adapters.config.policy_import import unfit_for_policy
from aoi_adapters.config.radios import given, radio_of, shared_radio
from aoi_adapters.errors import quoted
from aoi_adapters.mqtt.names import unfit_for_topic
from aoi_controller.plan import Plan, Sensor, Timing
from aoi_controller.policies import policy_kind
from aoi_controller.solvers import choose_solver

_MAX_LINKS = 1_000_000  # sensors times subchannels
_MAX_LIMIT_SLOTS = 10**7
_MAX_DEADLINE_SLOTS = 10**8


def plan_of(settings: schema.Settings, needs_v: bool = True) -> Plan:
    count, policy = len(settings.sensors), settings.policy
    subchannels = radio_of(settings, shared_radio(settings), "radio").subchannels
    if count * subchannels > _MAX_LINKS:
        cause = f"{count:,} sensors on {subchannels} subchannels are more than the limit of {_MAX_LINKS:,} links"
        raise ConfigError(cause, key="sensors")
    if unfit := unfit_for_policy(policy.name):
        raise ConfigError(unfit, key="policy.name")
    kind = policy_kind(policy.name)
    if needs_v and kind.needs_v and policy.v is None:
        cause = (
            f"the {policy.name} policy needs v; the adaptive policy needs none. `aoisim compare` on this file finds a V"
        )
        raise ConfigError(cause, key="policy.v")
    if kind.uses_solver and policy.solver != "auto":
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


def limits_of(settings: schema.Settings, sensor: schema.Sensor, key: str) -> tuple[float, int | None]:
    """In slots: the limit on its mean age, and its deadline if it is given one."""
    limit = _slots_of(settings, sensor, ("max_mean_age", "max_mean_age_s", "max_mean_age_slots"), key, _MAX_LIMIT_SLOTS)
    deadline = _slots_of(settings, sensor, ("max_age", "max_age_slots"), key, _MAX_DEADLINE_SLOTS)
    if deadline is not None:
        whole = math.floor(deadline)  # ages are whole slots
        return limit or (whole + 1) / 2, whole  # the mean age of a timer that just keeps the deadline
    if limit is None:
        raise ConfigError("give a limit, such as max_mean_age: 15m, or a deadline, such as max_age: 1h", key=key)
    return limit, None


def _slots_of(
    settings: schema.Settings, sensor: schema.Sensor, forms: tuple[str, ...], key: str, max_slots: int
) -> float | None:
    values = given(forms, sensor)
    if len(values) > 1:
        raise ConfigError(f"give exactly one of {', '.join(forms[:-1])} and {forms[-1]}", key=key)
    for name, value in values.items():
        slots: float = value if name.endswith("_slots") else round(value / settings.slot_s, 9)
        if not 1 <= slots <= max_slots:
            cause = f"is {slots:g} slots, and must be from 1 (a sample every slot) to {max_slots:,}"
            raise ConfigError(cause, key=f"{key}.{name}")
        return slots
    return None


def _sensor(settings: schema.Settings, sensor: schema.Sensor, key: str) -> Sensor:
    limit, deadline = limits_of(settings, sensor, key)
    for name in given(("model", "min_interval_s", "first_interval_s", "battery_low_v"), sensor):
        raise ConfigError("is for a LoRaWAN device, and this config has no `lorawan` section", key=f"{key}.{name}")
    own = given(("target_loss", "max_margin_db", "wakes", "name", "battery_replaced"), shared_radio(settings), sensor)
    planned = Sensor(sensor.id, limit, radio_of(settings, sensor, key), max_age_slots=deadline, **own)
    if planned.kind.is_booked and not planned.radio.levels_dbm:
        cause = "to_send needs to know the radio's full power: give a profile, tx_current_ma or max_power_dbm"
        raise ConfigError(cause, key=f"{key}.wakes")
    return planned

"""Turns the time that ns-3's radios spent in each state into energy and current."""

from typing import Any

import numpy as np

from aoi_controller.arrays import Floats
from aoi_controller.plan import Plan
from aoi_controller.radio import Radio

# The nRF52840 with its processor, from the same sheet as the profile's table.
_LISTENING_MA = 6.5
# ns-3 has no model of waking. The profile's exchange includes it, beside a turnaround and a plain acknowledgement.
_PLAIN_ACK_S = 192e-6 + 11 * 32e-6


def energy_j(plan: Plan, usages: list[dict[str, Any]]) -> Floats:
    return np.array([_energy_j(sensor.radio, usage) for sensor, usage in zip(plan.sensors, usages, strict=True)])


def current_ua(plan: Plan, spent_j: Floats, slots: int) -> Floats:
    supply_v = np.array([sensor.radio.supply_v for sensor in plan.sensors], float)
    mean_ua: Floats = 1e6 * spent_j / supply_v / (slots * plan.timing.duration_s)
    return mean_ua


def _energy_j(radio: Radio, usage: dict[str, Any]) -> float:
    assert radio.supply_v
    assert radio.tx_current_ma
    waking_mc = 1e3 * (radio.exchange_energy_j or 0) / radio.supply_v - _LISTENING_MA * _PLAIN_ACK_S
    sending_mc = sum(dict(radio.tx_current_ma)[float(dbm)] * seconds for dbm, seconds in usage["sending_s"].items())
    charge_mc: float = sending_mc + _LISTENING_MA * usage["listening_s"] + waking_mc * usage["wakings"]
    return radio.supply_v * charge_mc / 1e3

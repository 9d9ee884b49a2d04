"""A shorter way to simulate sensors that report, when their limits are long.

The controller takes a step in every slot for such sensors, so a run of many long periods takes minutes. They are
played in fewer, longer slots instead, at the same limits in seconds. That leaves them fewer moments to choose from,
so their current may come out high; docs/results/battery.md says by how much.
"""

from dataclasses import replace

from aoi_controller.plan import Plan, Sensor

# Each of these keeps the result closer to that of a full run, and makes the run longer.
_MIN_STEPS = 3000
_MIN_LIMIT_STEPS = 15
_MAX_LOAD = 0.1  # the share of the subchannels in use, so that sensors seldom compete for one


def slots_per_step(plan: Plan, slots: int) -> int:
    """How many slots may be played as one."""
    load = plan.least_rate.sum() / plan.subchannels
    return max(int(min(slots / _MIN_STEPS, plan.tighter_limit_slots.min() / _MIN_LIMIT_STEPS, _MAX_LOAD / load)), 1)


def lengthened(plan: Plan, factor: int) -> Plan:
    """The same cell, with slots that are `factor` times as long."""
    timing = replace(plan.timing, duration_s=plan.timing.duration_s * factor)
    sensors = tuple(_lengthened(sensor, factor) for sensor in plan.sensors)
    return replace(plan, timing=timing, sensors=sensors, v=plan.v and plan.v / v_ratio(factor))


def v_ratio(factor: int) -> int:
    """How much smaller `dpp`'s V must be in the longer slots, for nearly the same decisions.

    V is weighed against the age times the virtual queue. The age shrinks by `factor`, and the queue by its square.
    """
    return factor**3


def _lengthened(sensor: Sensor, factor: int) -> Sensor:
    radio = sensor.radio
    if not sensor.kind.sleeps and radio.report_energy_j:  # it pays for the reports that are not played, too
        radio = replace(radio, report_energy_j=radio.report_energy_j * factor)
    # A period of P slots gives a mean age of (P + 1) / 2, and the period must stay the same in seconds.
    limit_slots = (sensor.limit_slots - 0.5) / factor + 0.5
    max_age_slots = sensor.max_age_slots and sensor.max_age_slots // factor
    return replace(sensor, own_radio=radio, limit_slots=limit_slots, max_age_slots=max_age_slots)

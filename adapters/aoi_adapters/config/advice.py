"""Warnings about a config that is valid, but will not do what its author hopes."""

from aoi_adapters.config import schema
from aoi_adapters.config.radio_limits import radio_warnings
from aoi_adapters.errors import and_more
from aoi_controller.groups.booked.calendar import MAX_DEMAND
from aoi_controller.groups.deadline_record import earliest_due_slots
from aoi_controller.plan import MAX_STALE_SHARE, Plan, Sensor
from aoi_controller.policies import is_own, policy_kind

# A joining sensor at its longest backoff sends once in this many slots on average, so more would fill a subchannel.
_MAX_JOINERS_PER_SUBCHANNEL = 128
_BOOKED_LOSS = 0.1  # of a booked sensor's packets, about: it sends without knowing the channel


def warnings_of(settings: schema.Settings, plan: Plan) -> list[str]:
    warnings = radio_warnings(settings, plan)
    limits = "age limits and deadlines" if plan.has_deadlines else "age limits"
    if (demand := plan.least_rate.sum()) > plan.subchannels + 1e-9:
        warnings.append(
            f"the {limits} cannot fit: they need at least {demand:.4g} samples a slot, and "
            f"radio.subchannels is {plan.subchannels}; loosen limits, shorten the slot or add subchannels"
        )
    elif plan.booked_demand > MAX_DEMAND:
        warnings.append(
            f"the {limits} cannot fit: to_send sensors need {plan.booked_demand:.0%} of the air, and can have "
            f"{MAX_DEMAND:.0%}, as the rest is for retries; loosen limits, shorten the slot or add subchannels"
        )
    if too_short := [sensor for sensor in plan.sensors if _least_stale_share(sensor) > MAX_STALE_SHARE]:
        first = too_short[0]
        cause = "a booked sensor loses some" if first.kind.is_booked else f"target_loss is {first.target_loss:g}"
        warnings.append(
            f"the deadline of {and_more(first.id, len(too_short))} cannot be kept: at {first.max_age_slots:g} slots "
            f"it leaves too little time to retry lost packets, and {cause}; loosen max_age or shorten the slot"
        )
    booked = len(plan.booked)
    if booked > _MAX_JOINERS_PER_SUBCHANNEL * plan.subchannels:
        warnings.append(
            f"{booked:,} to_send sensors would jam {plan.subchannels} subchannels if they all joined at once, as "
            f"they do when they are switched on together; keep to {_MAX_JOINERS_PER_SUBCHANNEL} for each subchannel"
        )
    if plan.timing.clock != "lockstep" and any(one.radio.airtime_s > plan.timing.duration_s for one in plan.sensors):
        warnings.append("radio.airtime_s is longer than slot.duration_s, so a packet outlasts its slot")
    if settings.policy.v is not None and not policy_kind(plan.policy).needs_v:
        warnings.append(f"policy.v has no effect on the {plan.policy} policy")
    if settings.policy.options and not is_own(plan.policy):
        warnings.append(f"policy.options has no effect on the {plan.policy} policy")
    if plan.policy != "adaptive" and not plan.has_reporters:
        warnings.append("policy.name has no effect on sensors that wake to_send")
    if wasteful := [sensor for sensor in plan.sensors if _reports_cost_more_than_they_save(sensor)]:
        first = wasteful[0]
        reports_mj, saving_mj = _reports_j(first) * 1e3, _most_saving_j(first) * 1e3
        warnings.append(
            f"staying awake costs more than it saves for {and_more(first.id, len(wasteful))}: with "
            f"`wakes: {first.wakes}`, reports take {reports_mj:.3g} mJ for each sample, and could save at most "
            f"{saving_mj:.3g} mJ. Try `wakes: to_send`; `aoisim compare` shows what each way would draw"
        )
    return warnings


def _least_stale_share(sensor: Sensor) -> float:
    """The share of the time past its deadline, if it starts as early as it may and loses what it is meant to."""
    if not sensor.max_age_slots:
        return 0.0
    loss = _BOOKED_LOSS if sensor.kind.is_booked else sensor.target_loss or 0.0
    due_slots = float(earliest_due_slots(sensor.max_age_slots))
    attempts = sensor.max_age_slots - due_slots + 1
    return float(loss**attempts / (due_slots * (1 - loss) + loss))


def _reports_cost_more_than_they_save(sensor: Sensor) -> bool:
    return sensor.kind.reports and bool(sensor.radio.levels_dbm) and _reports_j(sensor) > _most_saving_j(sensor)


def _reports_j(sensor: Sensor) -> float:
    """The least energy that the sensor spends on reports for each sample."""
    slots_awake = 1 if sensor.kind.sleeps else 2 * sensor.tighter_limit_slots - 1
    return slots_awake * (sensor.radio.report_energy_j or 0.0)


def _most_saving_j(sensor: Sensor) -> float:
    """The most energy that power control could save on each sample, against always sending at full power."""
    radio = sensor.radio
    return radio.packet_energy_j(radio.levels_dbm[-1]) - radio.packet_energy_j(radio.levels_dbm[0])

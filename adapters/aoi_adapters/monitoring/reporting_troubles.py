"""The troubles of sensors that report their channel. Each function gives advice with the cell's figures, or None."""

import numpy as np

from aoi_adapters.errors import and_more
from aoi_controller.accounting.health_monitor import Health
from aoi_controller.arrays import Bools
from aoi_controller.plan import Plan
from aoi_controller.readings import Reading, Readings

_DELAY_HEADROOM = 1.3  # the measured delay is a mean, and some reports take longer
_MAX_WINDOW_SHARE = 0.9  # of a slot, which leaves time to solve it


def late_reports_advice(plan: Plan, sensors: Readings) -> str | None:
    if (delays_s := sensors.get(Reading.REPORT_DELAY_S)) is None:
        return None
    if not (late := np.isfinite(delays_s) & (sensors[Reading.HEALTH] != Health.SILENT)).any():
        return None
    delay_s, slot_s = delays_s[late].max(), plan.timing.duration_s
    wait_s = _DELAY_HEADROOM * delay_s
    if plan.timing.clock == "gateway":
        remedy = "Send them in the gateway's batch"
    elif plan.timing.clock == "lockstep":
        remedy = f"Set slot.duration_s to {_rounded(wait_s)}"
    else:
        remedy = f"Set slot.report_window_s to {_rounded(wait_s)}"
        if wait_s > _MAX_WINDOW_SHARE * slot_s:
            remedy += f" and slot.duration_s to {_rounded(2 * wait_s)}"
    delay = f"{_rounded(1000 * delay_s)} ms" if delay_s < 1 else f"{_rounded(delay_s)} s"
    return (
        f"Reports from {_named(plan, late)} come {delay} after their slot begins, too late to be used. {remedy}. "
        f"If the channel changes slowly, slot.report_reuse_s: {np.ceil(wait_s / slot_s) * slot_s:g} will do instead."
    )


def lost_grants_advice(plan: Plan, sensors: Readings) -> str | None:
    health = sensors[Reading.HEALTH]
    losing = sensors[Reading.LOSING_GRANTS] & (health != Health.SILENT)
    if np.count_nonzero(unresponsive := health == Health.UNRESPONSIVE) > 1:
        # One sensor that never answers has a fault of its own, but if none does, the cause is shared.
        reporting = np.array([one.kind.reports for one in plan.sensors])
        if (unresponsive & reporting).sum() == (reporting & (health != Health.SILENT)).sum():
            losing |= unresponsive & reporting
    if not losing.any():
        return None
    if all(plan.sensors[sensor].target_loss for sensor in np.flatnonzero(losing)):
        remedy = (
            "The margin that target_loss adds has not cured it. Raise radio.max_margin_db if the reports are far off; "
            "or look for interference, and check that commands and updates get through."
        )
    else:
        remedy = "Inexact reports do that. Set radio.target_loss to 0.1, which adds power until packets arrive."
    return f"Over a third of the grants to {_named(plan, losing)} are lost. {remedy}"


def _named(plan: Plan, sensors: Bools) -> str:
    return and_more(plan.sensors[int(sensors.argmax())].id, int(sensors.sum()))


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"

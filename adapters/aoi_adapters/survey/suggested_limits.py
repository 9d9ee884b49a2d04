"""Limits that a device keeps, going by its saved uplinks: they show its death, but are seldom passed by chance.

A timer's deadline covers the longest run of losses that is likely in a month. With no timer, it covers the longest
likely wait between events at random. Either is at least half as long again as the longest gap that was seen.
"""

import math
from typing import NamedTuple

import numpy as np

from aoi_adapters.survey.history import History

_HOUR_S = 3600.0
_DAY_S = 24 * _HOUR_S
_MONTH_S = 30 * _DAY_S
_FALSE_ALERTS_PER_MONTH = 0.005  # of one device, if its losses are as modelled
_SIGMAS = 1.5  # by which chance may have flattered a short recording
_MAX_LOSS = 0.85  # a few samples cannot rule out any loss, and the deadline would have no bound
_GAP_MARGIN = 1.5
# One long gap must not put the recent mean age over the limit, and that mean may span as few as ten limits.
_MAX_GAP_LIMITS = 3.5
# A device with no timer that pauses for a night may follow working hours, and so pause for a weekend too.
_NIGHT_S = 5 * _HOUR_S
_WEEKEND_S = 2.75 * _DAY_S
UNKNOWN_MEAN_AGE_S = 2 * _DAY_S  # for a device of which nothing is known, since it may be a seldom used door


class Limits(NamedTuple):
    """A device's `max_mean_age` and `max_age`."""

    mean_age_s: float
    deadline_s: float


def limits_for(history: History | None, recorded_s: float) -> Limits:
    """`recorded_s` is the length of the whole recording, of which a quiet device's history may be a small part."""
    if history and history.interval_s:
        modelled, longest_s = _of_timer(history, history.interval_s), history.longest_gap_s
    else:
        modelled, longest_s = _of_events(history, recorded_s), _longest_pause_s(history, recorded_s)
    return Limits(
        max(modelled.mean_age_s, longest_s / _MAX_GAP_LIMITS), max(modelled.deadline_s, _GAP_MARGIN * longest_s)
    )


def _of_timer(history: History, interval_s: float) -> Limits:
    """The limit is twice the mean age, which is the interval if nothing is lost."""
    lost = history.samples_sent - 1
    loss = min(_highest_share(lost.sum(), history.samples_sent.sum()), _MAX_LOSS)
    # Losses come in bursts, so one is likelier after another. Each burst ends once.
    goes_on = _highest_share(lost.sum() - np.count_nonzero(lost), lost.sum()) if lost.any() else 0.0
    goes_on = min(max(goes_on, loss), _MAX_LOSS)
    bursts_per_month = _MONTH_S / interval_s * loss * (1 - goes_on)
    most_lost = max(math.ceil(math.log(_FALSE_ALERTS_PER_MONTH / bursts_per_month) / math.log(goes_on)), 1)
    return Limits(max(2 * history.mean_age_s, interval_s * (1 + loss) / (1 - loss)), (most_lost + 1.5) * interval_s)


def _of_events(history: History | None, recorded_s: float) -> Limits:
    """The mean age of events at random is their mean gap. Events that come in groups have a higher one."""
    events = len(history.heard_at_s) if history else 1
    age_s = max(recorded_s / events, history.mean_age_s if history else 0, 1) * (1 + _SIGMAS / math.sqrt(events))
    return Limits(2 * age_s, age_s * math.log(max(_MONTH_S / age_s, 1) / _FALSE_ALERTS_PER_MONTH))


def _longest_pause_s(history: History | None, recorded_s: float) -> float:
    """Of a device with no timer. Its silence at the two ends of the recording may be parts of a pause."""
    pause_s = max(history.longest_gap_s, (recorded_s - history.duration_s) / 2) if history else recorded_s / 2
    return max(pause_s, _WEEKEND_S) if pause_s > _NIGHT_S or recorded_s < _DAY_S - _NIGHT_S else pause_s


def _highest_share(count: float, total: float) -> float:
    """The upper end of Wilson's interval, which is above 0 even if nothing was counted."""
    spread = _SIGMAS * math.sqrt(count * (total - count) / total + _SIGMAS**2 / 4)
    return (count + _SIGMAS**2 / 2 + spread) / (total + _SIGMAS**2)

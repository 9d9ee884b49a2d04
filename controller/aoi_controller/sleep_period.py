"""Chooses a sleeper's next period, for a booking or a wake slot, from its debt: its age above the limit, summed.

A period of `2 * limit - 1` slots keeps the limit exactly, and brings the debt back to where it was.
"""

import math

# A small debt is repaid over about so many rounds, and a large one over more. Fewer would keep the mean age closer
# to its limit, on more packets. This and the bounds were set by hand in simulation.
_REPAY_ROUNDS = 4.0
# In `_REPAY_ROUNDS` rounds' worth of age. More debt would be repaid for too long, and more credit spent on stale data.
_MAX_DEBT = 100.0
_MAX_CREDIT = 0.1


def period_for(debt: float, age_slots: float, limit_slots: float, ahead_slots: int) -> tuple[float, float]:
    """The period to follow a round that begins `ahead_slots` from now; and the debt, kept within its bounds."""
    period = 2 * limit_slots - 1
    unit = _REPAY_ROUNDS * period**2 / 2
    slots = max(ahead_slots + 1, 0)
    coming = slots * (age_slots + (slots - 1) / 2 - limit_slots)
    owed = min(max((debt + coming) / unit, -_MAX_CREDIT), _MAX_DEBT)
    return max(period / math.sqrt(1 + 2 * owed), 1), owed * unit - coming

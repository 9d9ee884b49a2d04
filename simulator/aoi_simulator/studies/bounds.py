"""Lower bounds on the power that any policy needs to keep the age limits.

Both give each sensor every subchannel, which splits the cell into lone sensors, and put a price mu
on age. For any mu, the least `power + mu * (mean age - limit)` is a bound; we search for the best.
Costs are (slots, sensors) in watts, inf where a sensor cannot send.

A sensor whose age has reached its deadline must sample in the first slot in which it can. A deadline of inf is none.
"""

from collections.abc import Callable

import numpy as np

from aoi_controller.arrays import Bools, Floats

# The coarse bound splits a limit into this many blocks. More are tighter, and slower.
_COARSE_LIMIT_BLOCKS = 60
_SETTLING_STEPS = 200  # for the value of the oldest age. Fewer can only loosen the causal bound


def lower_bound(
    cost: Floats,
    limit_slots: Floats,
    independent: bool,
    report: Floats | float = 0.0,
    coarse: bool = False,
    deadline_slots: Floats | float = np.inf,
) -> tuple[Floats, str]:
    """Each sensor's bound by the tightest kind that holds, and that kind. In any unit; 0 for one out of reach."""
    # The causal bound is for the long run, and a run of few samples can cost less.
    causal = independent and len(cost) >= 100 * _tighter(limit_slots, deadline_slots).max()
    if causal:
        bound = causal_bound_w(cost, limit_slots, report, deadline_slots)
    else:
        bound = (_coarse_hindsight_bound_w if coarse else hindsight_bound_w)(cost + report, limit_slots, deadline_slots)
    return np.where(_within_reach(cost, limit_slots, causal), bound, 0), "causal" if causal else "hindsight"


def causal_bound_w(
    cost_w: Floats, limit_slots: Floats, report_w: Floats | float = 0.0, deadline_slots: Floats | float = np.inf
) -> Floats:
    """Each sensor's bound in the long run, if its costs are drawn independently from these.

    A sensor pays `report_w` for each slot in which it learns its cost, and cannot sample in any other.
    """
    return _by_limit(_causal, cost_w, *np.broadcast_arrays(limit_slots, deadline_slots, report_w))


def hindsight_bound_w(cost_w: Floats, limit_slots: Floats, deadline_slots: Floats | float = np.inf) -> Floats:
    """Each sensor's bound over exactly these slots, even for a policy that knows the future."""
    return _by_limit(_hindsight, cost_w, *np.broadcast_arrays(limit_slots, deadline_slots, 0.0))


def _coarse_hindsight_bound_w(cost_w: Floats, limit_slots: Floats, deadline_slots: Floats | float) -> Floats:
    """A few per cent looser, and far quicker at long limits: each block of slots costs as its cheapest."""
    bound_w = np.zeros(len(limit_slots))
    block_slots = np.maximum(_tighter(limit_slots, deadline_slots) // _COARSE_LIMIT_BLOCKS, 1).astype(int)
    for size in np.unique(block_slots):
        group = block_slots == size
        cheapest_w = np.minimum.reduceat(cost_w[:, group], np.arange(0, len(cost_w), size))
        # Any schedule that keeps the limit in slots also keeps this limit in blocks.
        limit_blocks = limit_slots[group] / size + (1.5 if size > 1 else 0)
        deadline_blocks = np.ceil(np.broadcast_to(deadline_slots, group.shape)[group] / size) + (size > 1)
        bound_w[group] = hindsight_bound_w(cheapest_w, limit_blocks, deadline_blocks) * (len(cheapest_w) / len(cost_w))
    return bound_w


def _tighter(limit_slots: Floats, deadline_slots: Floats | float) -> Floats:
    return np.minimum(limit_slots, (deadline_slots + 1) / 2)


def _within_reach(cost: Floats, limit_slots: Floats, causal: bool) -> Bools:
    """Whether sampling whenever it can would keep a sensor's limit. If not, its bound grows without end."""
    usable, slot = np.isfinite(cost), np.arange(len(cost))[:, None]
    if causal:
        return np.asarray(usable.mean(axis=0) * limit_slots >= 1)
    age_slots = slot[1:] - np.maximum.accumulate(slot * usable)[:-1]
    return np.asarray(usable.any(axis=0) & (age_slots.sum(axis=0) <= len(cost) * limit_slots))


def _by_limit(
    least: Callable[[Floats, float, float, Floats, Floats], Floats],
    cost_w: Floats,
    limit_slots: Floats,
    deadline_slots: Floats,
    report_w: Floats,
) -> Floats:
    bound_w = np.full(len(limit_slots), np.inf)
    reachable = np.isfinite(cost_w).any(axis=0)
    limits = np.column_stack([limit_slots, deadline_slots])
    alike = [np.flatnonzero((limits == pair).all(axis=1) & reachable) for pair in np.unique(limits[reachable], axis=0)]
    for group in (part for whole in alike for part in np.array_split(whole, 1 + len(whole) // 64)):
        limit, deadline = limits[group[0]].tolist()
        scale_w = np.nanmedian(np.where(np.isfinite(cost_w[:, group]), cost_w[:, group], np.nan), axis=0)
        scale_w += report_w[group]
        cost, report = cost_w[:, group] / scale_w, report_w[group] / scale_w
        # The dual is concave in mu, so ever finer grids find its maximum. The first is about a static channel's.
        centre, best = np.full(len(scale_w), -np.log(2 * limit**2)), np.zeros(len(scale_w))
        if deadline < np.inf:  # it may keep the limit by itself, and then age has no price
            best = least(cost, min(limit, deadline), deadline, np.zeros((1, len(group))), report)[0]
        for span in (2.4, 1.2, 0.4, 0.1) if 2 * limit - 1 < deadline else ():
            log_mu = centre + np.linspace(-span, span, 5)[:, None]
            dual = least(cost, limit, deadline, np.exp(log_mu), report) - np.exp(log_mu) * limit
            centre = log_mu[dual.argmax(axis=0), np.arange(len(centre))]
            best = np.maximum(best, dual.max(axis=0))
        bound_w[group] = best * scale_w
    return bound_w


def _causal(cost: Floats, limit: float, deadline: float, mu: Floats, report: Floats) -> Floats:
    """The least average of cost + mu * age, from the Bellman equation of the threshold rule.

    With w = w(age), what a sample is worth:  w(age - 1) = min(w, report + E min(cost, w)) + mu * age - average.
    """
    slots, sensors = cost.shape
    ranked = np.minimum(np.sort(cost, axis=0), 1e12)
    below = np.vstack([np.zeros(sensors), ranked.cumsum(axis=0)]) / slots
    # Shifting each sensor's log costs apart lets one search serve them all.
    column, usable = np.arange(sensors), np.isfinite(cost).sum(axis=0)
    keys = (np.log(ranked) + 200.0 * column).T.ravel()
    oldest = int(8 * limit) + 8
    if deadline > oldest and not mu.any():  # nothing would make it sample
        return mu
    average = mu * limit
    for _ in range(60):  # Newton's method on w(0) = 0
        # Pricing every age past the oldest as the oldest only lowers the bound.
        w, slope = np.zeros_like(mu), np.zeros_like(mu)
        for age in [oldest] * min(oldest, _SETTLING_STEPS) + list(range(oldest, 0, -1)):
            cheaper = keys.searchsorted(np.log(np.clip(w, 1e-40, 1e40)) + 200.0 * column) - slots * column
            if age >= deadline:
                cheaper[:] = usable
            wait = 1 - cheaper / slots
            awake = report + below[cheaper, column] + wait * w
            sleeps = (w < awake) & (report > 0) & (age < deadline)
            w = np.where(sleeps, w, awake) + mu * age - average
            slope = np.where(sleeps, 1, wait) * slope - 1
        average -= w / slope
        if np.all(np.abs(w / slope) < 1e-7 * average):
            break
    return average


def _hindsight(cost: Floats, limit: float, deadline: float, mu: Floats, report: Floats) -> Floats:
    """The least average of cost + mu * age over all schedules, by dynamic programming."""
    slots = len(cost)
    # total[t]: the least up to and including slot t if it samples then. Age 0 in slot 0 is as good as that.
    total = np.zeros((slots, *mu.shape))
    gaps = np.arange(slots + 1.0)
    area = (gaps * (gaps + 1) / 2)[:, None, None]
    # earliest[t]: a sample before this one would have had to be followed by another before slot t + 1.
    earliest = np.maximum.accumulate(gaps[:-1, None] * np.isfinite(cost)) + 1 - deadline
    first = 0  # the best previous sample never moves back in time
    for slot in range(1, slots):
        options = total[first:slot] + mu * area[slot - first : 0 : -1]
        if deadline < slot:
            options = np.where(gaps[first:slot, None, None] < earliest[slot - 1], np.inf, options)
        total[slot] = options.min(axis=0) + cost[slot]
        first += int(options.argmin(axis=0).min())
    in_time = gaps[:-1, None, None] >= earliest[max(slots - 2, 0)]
    least: Floats = (total + mu * area[slots - 1 :: -1]).min(axis=0, where=in_time, initial=np.inf) / slots
    return least

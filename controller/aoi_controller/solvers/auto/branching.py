"""The best disjoint bundles, at most one for each sensor, by branch and bound. Fast while bundles are few.

Bundles are numbered by sensor and then by profit, and a set of them is the bits of one integer. So
the best bundle still open to a sensor is the highest bit of an `and`, which makes a tight bound cheap.
"""

from itertools import accumulate, pairwise

import numpy as np

from aoi_controller.arrays import Floats, Ints


def pack(sensor: Ints, mask: Ints, profit_w: Floats, budget: int) -> list[int] | None:
    """The chosen entries; None if finding them takes more than `budget` steps."""
    order = np.lexsort((profit_w, sensor))
    ranked = mask[order]
    clashes = np.packbits((ranked[:, None] & ranked).astype(bool), axis=1, bitorder="little")
    clash_bytes, size = clashes.tobytes(), clashes.shape[1]
    # Numbered from 1, to match `bit_length`; 0 is no bundle.
    profit = [0.0, *profit_w[order].tolist()]
    ends = accumulate(np.bincount(sensor).tolist(), initial=0)
    offers = [(1 << end) - (1 << start) for start, end in pairwise(ends) if end > start]
    offers.sort(key=lambda offer: -profit[offer.bit_length()])  # the most profitable sensor first
    later = [offers[depth + 1 :] for depth in range(len(offers))]
    best: tuple[int, ...] = ()
    best_w = 0.0

    def descend(first: int, still_open: int, total_w: float, path: tuple[int, ...]) -> None:
        nonlocal best, best_w, budget
        if total_w > best_w:
            best, best_w = path, total_w
        for depth in range(first, len(offers)):
            own, others = still_open & offers[depth], later[depth]
            if not own:
                continue
            reach_w = total_w
            for offer in others:
                reach_w += profit[(still_open & offer).bit_length()]
            while own and reach_w + profit[bundle := own.bit_length()] > best_w and budget > 0:
                budget -= 1
                own ^= 1 << bundle - 1
                left = still_open & ~int.from_bytes(clash_bytes[(bundle - 1) * size : bundle * size], "little")
                bound_w = taken_w = total_w + profit[bundle]
                for offer in others:
                    bound_w += profit[(left & offer).bit_length()]
                if bound_w > best_w:
                    descend(depth + 1, left, taken_w, (*path, bundle))
            if reach_w <= best_w:
                return

    descend(0, (1 << len(order)) - 1, 0.0, ())
    if budget <= 0:
        return None
    return [order.item(bundle - 1) for bundle in best]

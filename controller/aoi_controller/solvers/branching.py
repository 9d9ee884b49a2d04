"""The best disjoint bundles, at most one for each sensor, by branch and bound. Fast while bundles are few."""

from itertools import accumulate

from aoi_controller.arrays import Floats, Ints


def pack(sensor: Ints, mask: Ints, profit_w: Floats, budget: int) -> dict[int, int] | None:
    """Each chosen sensor's bit mask; None if that takes more than `budget` looks at a bundle."""
    if len(sensor) * 12 > budget:
        return None
    # The dict keeps insertion order, so the richest sensor and each sensor's best offer come first.
    order = (-profit_w).argsort()
    by_sensor: dict[int, list[tuple[float, int]]] = {}
    for owner, profit, bundle in zip(
        sensor[order].tolist(), profit_w[order].tolist(), mask[order].tolist(), strict=True
    ):
        by_sensor.setdefault(owner, []).append((profit, bundle))
    offers = list(by_sensor.values())
    ceiling_w = list(accumulate((own[0][0] for own in reversed(offers)), initial=0.0))[::-1]
    path = [0] * len(offers)
    best_path, best_w = path.copy(), 0.0

    def descend(first: int, used: int, total_w: float) -> None:
        nonlocal best_path, best_w, budget
        if total_w > best_w:
            best_path, best_w = path.copy(), total_w
        for depth in range(first, len(offers)):
            if total_w + ceiling_w[depth] <= best_w or budget < 0:
                return
            budget -= len(offers[depth]) + 4
            reach_w = total_w + ceiling_w[depth + 1]
            for profit, bundle in offers[depth]:
                if not bundle & used:
                    if reach_w + profit <= best_w:
                        break
                    path[depth] = bundle
                    descend(depth + 1, used | bundle, total_w + profit)
            path[depth] = 0

    descend(0, 0, 0.0)
    if budget < 0:
        return None
    return {owner: bundle for owner, bundle in zip(by_sensor, best_path, strict=True) if bundle}



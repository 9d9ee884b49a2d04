"""A near-optimal packing of bundles: put prices on the subchannels, then search by regret.

At any prices, an allocation falls short of the dual bound by exactly its regret: each sampler's
distance from its best deal, plus the price of each idle subchannel and each idle sensor's best deal.
Good prices leave few bundles with a small regret, so a short search finds the best of them.
"""

import numpy as np

from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.solvers.auto import branching
from aoi_controller.solvers.auto.bundles import Bundles

# These trade solving time against distance from the optimum. They were set by timing random slots.
_FEW_BUNDLES = 150  # these need no prices
_MAX_BUNDLES = 4000
_TEMPERATURES = np.geomspace(0.35, 0.022, 14)
_STEP = 1.6  # of a price, in temperatures; a larger one settles sooner, or oscillates
_SHORTLIST = 128  # bundles with the least regret, which are searched
_NODES = 300  # also bounds the depth of recursion

_Path = tuple[int, "_Path"] | None


def allocate(bundles: Bundles, subchannels: int) -> tuple[Bools, float]:
    """The subchannels that each sensor holds, and the profit."""
    held = np.zeros((len(bundles.ranking), subchannels), dtype=bool)
    entry = np.arange(len(bundles.sensor))
    if not len(entry):
        return held, 0.0
    if len(entry) > _MAX_BUNDLES:
        profit_per_subchannel_w = bundles.profit_w / np.bitwise_count(bundles.subset)
        entry = np.sort(profit_per_subchannel_w.argpartition(-_MAX_BUNDLES)[-_MAX_BUNDLES:])
    sensor, profit_w, uses = bundles.sensor[entry], bundles.profit_w[entry], bundles.subchannels_of(entry, subchannels)
    chosen = None
    if len(entry) <= _FEW_BUNDLES and subchannels < 64:
        chosen = branching.pack(sensor, uses @ (1 << np.arange(subchannels)), profit_w, _FEW_BUNDLES)
    if chosen is None:
        price_w = _prices(sensor, uses.astype(float), profit_w)
        chosen = _least_regret(sensor, uses, profit_w - uses @ price_w, price_w)
    held[sensor[chosen]] = uses[chosen]
    return held, float(profit_w[chosen].sum())


def _prices(sensor: Ints, uses: Floats, profit_w: Floats) -> Floats:
    """Sensors choose bundles by a softmax that cools, and each price follows the log of its demand."""
    first = np.diff(sensor, prepend=-1) > 0
    starts, group = first.nonzero()[0], first.cumsum() - 1
    width = uses.sum(axis=1)
    step = _STEP / np.sqrt(width[profit_w.argmax()])
    price_w = np.zeros(uses.shape[1])
    for temperature_w in ((profit_w / width).max() * _TEMPERATURES).tolist():
        demand = np.exp((profit_w - uses @ price_w) / temperature_w)
        demand /= (np.add.reduceat(demand, starts) + 1).take(group)
        price_w = np.maximum(price_w + step * temperature_w * np.log(demand @ uses + 0.02), 0)
    return price_w


def _least_regret(sensor: Ints, uses: Bools, surplus_w: Floats, price_w: Floats) -> list[int]:
    """Cover every item (a subchannel or a sensor) once, with a bundle or by leaving it idle."""
    best_deal_w = np.zeros(sensor[-1] + 1)
    np.maximum.at(best_deal_w, sensor, surplus_w)
    regret_w = best_deal_w[sensor] - surplus_w
    entry = regret_w.argsort()[:_SHORTLIST]
    idle_w = np.concatenate([price_w, best_deal_w])
    order = (-idle_w).argsort(kind="stable")  # the highest-priced item is settled first
    covers = np.hstack([uses[entry], sensor[entry, None] == np.arange(len(best_deal_w))])[:, order]
    masks = [int.from_bytes(row, "little") for row in _packed(covers)]
    options = [[(regret, 1 << item, -1)] for item, regret in enumerate(idle_w[order].tolist())]
    for item, regret, mask, bundle in zip(
        covers.argmax(axis=1).tolist(), regret_w[entry].tolist(), masks, entry.tolist(), strict=True
    ):
        options[item].append((regret, mask, bundle))
    while options and len(options[-1]) == 1 and not options[-1][0][0]:
        options.pop()
    for own in options:
        own.sort()

    least_w, nodes = float(idle_w.sum()), 0
    best: _Path = None
    reached: dict[int, float] = {}

    def descend(covered: int, total_w: float, path: _Path) -> None:
        nonlocal least_w, best, nodes
        item = ((covered + 1) & ~covered).bit_length() - 1
        if item >= len(options):
            least_w, best = total_w, path
        elif reached.get(covered, np.inf) > total_w:
            reached[covered] = total_w
            nodes += 1
            for regret, mask, bundle in options[item]:
                if not mask & covered:
                    if total_w + regret >= least_w or nodes > _NODES:
                        return
                    descend(covered | mask, total_w + regret, path if bundle < 0 else (bundle, path))

    descend(0, 0.0, None)
    return _unwind(best)


def _packed(rows: Bools) -> list[bytes]:
    packed = np.packbits(rows, axis=1, bitorder="little")
    raw, size = packed.tobytes(), packed.shape[1]
    return [raw[start : start + size] for start in range(0, len(raw), size)]


def _unwind(path: _Path) -> list[int]:
    return [] if path is None else [path[0], *_unwind(path[1])]

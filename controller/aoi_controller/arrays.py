"""The array types that the packages pass around."""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

GOLDEN = 0.618034  # the fractional parts of its multiples spread evenly, however many there are


def clamp(value: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """As `np.clip`, at a third of its overhead, which counts in code that runs every slot."""
    return np.minimum(np.maximum(value, low), high)


def places_of(keys: Sequence[Hashable], among: Sequence[Hashable]) -> Ints:
    """Each key's place in the other list, or -1."""
    place = {key: index for index, key in enumerate(among)}
    return np.array([place.get(key, -1) for key in keys], dtype=np.intp)

"""Two scheduling rules from the literature on the Age of Information, as policies of one's own.

Kadota et al. study both in "Scheduling Policies for Minimizing Age of Information in Broadcast Wireless Networks"
(2018). own_policy.yaml runs the second, and docs/reference/own-policy.md says how to write another.
"""

import numpy as np

from aoi_controller import SlotView


class MaxAgeFirst:
    """In each slot the oldest sensors sample, whatever that costs."""

    def __init__(self, samples_per_slot: int = 1) -> None:
        self.samples_per_slot = samples_per_slot

    def worth_w(self, slot: SlotView) -> np.ndarray:
        age = np.where(slot.cost_w < np.inf, slot.age_slots, -1)  # one that cannot send must not hold up the rest
        worth_w = np.zeros(len(slot.ids))
        worth_w[np.argsort(-age, kind="stable")[: self.samples_per_slot]] = np.inf
        return worth_w


class Whittle:
    """The Whittle index of a reliable link: the price of a sample at which waiting one more slot is just as good.

    A period of P slots costs weight * (P + 1) / 2 + price / P in each slot. That is the same for P and P + 1 when the
    price is weight * P * (P + 1) / 2. The weight is in watts for each slot of age, and no limit is kept but through it.
    """

    def __init__(self, weight: float = 0.01) -> None:
        self.weight = weight

    def worth_w(self, slot: SlotView) -> np.ndarray:
        return self.weight * slot.age_slots * (slot.age_slots + 1) / 2

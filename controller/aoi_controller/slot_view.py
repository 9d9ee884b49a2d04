"""What a user's own policy is shown of a slot."""

from dataclasses import dataclass

from aoi_controller.arrays import Floats


@dataclass(frozen=True)
class SlotView:
    """The sensors that report their channel, in the config's order. The arrays are read-only, and may be kept."""

    ids: tuple[str, ...]
    age_slots: Floats
    limit_slots: Floats  # of the mean age
    max_age_slots: Floats  # the deadline
    virtual_queue: Floats
    cost_w: Floats  # of a sample with every free subchannel to itself; inf with no report, or out of reach
    gain_db: Floats  # (sensors, subchannels), as reported; NaN where there is none

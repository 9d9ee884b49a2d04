"""The channel models' names and default distances. They are apart, so that `--help` need not import numpy."""

from enum import StrEnum

# The paper gives no positions. With sensors spread between these, its V = 8000 is a sensible value.
REFERENCE_DISTANCES_M = (170.0, 440.0)


class ChannelModel(StrEnum):
    """The values of `--channel`."""

    RAYLEIGH = "rayleigh"
    INDOOR = "indoor"

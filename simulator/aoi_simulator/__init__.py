"""Simulated channels and sensors, experiments, and `aoisim`.

The public surface is the command line and the `aoi_cell` pytest fixture, not these modules.
"""

from enum import StrEnum

# The paper gives no positions. With sensors spread between these, its V = 8000 is a sensible value.
REFERENCE_DISTANCES_M = (170.0, 440.0)


class ChannelModel(StrEnum):
    RAYLEIGH = "rayleigh"
    INDOOR = "indoor"

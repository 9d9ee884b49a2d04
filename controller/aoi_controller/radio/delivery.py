"""The chance that a packet arrives. It rises gradually around the sensitivity."""

import numpy as np

from aoi_controller.arrays import Floats

USUAL_WIDTH_DB = 3.1  # fitted to the 6TiSCH simulator's table of delivery against RSSI


def delivered(margin_db: Floats, width_db: Floats | float = USUAL_WIDTH_DB) -> Floats:
    """By the received power over the sensitivity. At the usual width it follows deployed IEEE 802.15.4 motes.

    Losses die away slowly above the sensitivity, as the inverse square; below it, deliveries end quickly.
    """
    widths = margin_db / width_db
    chance: Floats = (0.5 + 0.5 * widths / np.sqrt(1 + widths**2)) * (0.5 + 0.5 * np.tanh(1.5 * widths + 2.5))
    return chance

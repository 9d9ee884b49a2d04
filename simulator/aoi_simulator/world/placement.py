"""Where sensors stand when nobody says, and which of them no radio could serve."""

from itertools import islice

import numpy as np

from aoi_controller.arrays import Floats
from aoi_controller.plan import Plan
from aoi_simulator.channel_model import REFERENCE_DISTANCES_M
from aoi_simulator.world import hardware
from aoi_simulator.world.channels import Channel, Indoor, Rayleigh

# How far the mean gain lies above the edge of the radio's reach, for the nearest sensor and the furthest.
# They are chosen so that a cell has both easy and hard links.
_INDOOR_MARGINS_DB = (32.0, 7.0)
_RAYLEIGH_FAR_MARGIN_DB = 10.0
_INDOOR_DISTANCES_M = (10.0, 70.0)  # for a radio with no maximum, and so no edge
# How much of a channel `out_of_reach` reads. More is surer, and delays the start of a run.
_SURVEY_SLOTS = 2000
_SURVEY_GAINS = 2_000_000


def indoor_distances_m(plan: Plan) -> Floats:
    """Evenly in dB, from near the gateway to near the edge of each sensor's reach."""
    sensors, edge_db = len(plan.sensors), _edge_gain_db(plan)
    within_m = Indoor.distance_m(edge_db + np.linspace(*_INDOOR_MARGINS_DB, sensors))
    return np.where(np.isfinite(edge_db), within_m, np.geomspace(*_INDOOR_DISTANCES_M, sensors))


def rayleigh_distances_m(plan: Plan) -> Floats:
    """The reference cell's, drawn in if a sensor there would have no usable subchannel in most slots."""
    reference_m, edge_db = np.linspace(*REFERENCE_DISTANCES_M, len(plan.sensors)), _edge_gain_db(plan)
    # Fading makes each gain exponential about its mean. This is the median of the best of them.
    best_db = 10 * np.log10(-np.log(1 - 0.5 ** (1 / plan.subchannels)))
    if (reference_m <= Rayleigh.distance_m(edge_db - best_db)).all():
        return reference_m
    reach_m = Rayleigh.distance_m(edge_db + _RAYLEIGH_FAR_MARGIN_DB)
    return reference_m * np.minimum(reach_m / REFERENCE_DISTANCES_M[1], 1)


def out_of_reach(plan: Plan, channel: Channel, slots: int | None = None) -> list[str]:
    """Sensors that would miss their limits even at full power, on their best subchannel, in every slot."""
    surveyed = min(
        slots or _SURVEY_SLOTS, _SURVEY_SLOTS, max(_SURVEY_GAINS // (len(plan.sensors) * plan.subchannels), 20)
    )
    best_db = np.array([np.fmax.reduce(gain_db, axis=1) for gain_db in islice(channel, surveyed)])
    names = []
    for sensor, own_db, edge_db in zip(plan.sensors, best_db.T, _edge_gain_db(plan), strict=True):
        chance = hardware.delivery_chance(sensor.radio, own_db - edge_db + hardware.needed_dbm(sensor.radio))
        # Even evenly spaced, deliveries in a share p of the slots give a mean age of (1 / p + 1) / 2.
        if chance.mean() * (2 * sensor.tighter_limit_slots - 1) < 0.95:
            names.append(sensor.id)
    return names


def _edge_gain_db(plan: Plan) -> Floats:
    edge_db = {radio: hardware.edge_gain_db(radio) for radio in {sensor.radio for sensor in plan.sensors}}
    return np.array([edge_db[sensor.radio] for sensor in plan.sensors])

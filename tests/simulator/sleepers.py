"""Small cells of sensors on a real radio, and channels that never change."""

from dataclasses import replace

import numpy as np

from aoi_controller import Radio
from aoi_controller.events import Attempt, Booking
from aoi_controller.plan import Plan, Sensor, Timing
from aoi_simulator.world.channels import Replay
from aoi_simulator.world.faults import Faults
from aoi_simulator.world.fleet import Fleet

# In microcoulombs a packet is 20 at 0 dBm or 60 at 8, its exchange 10, and a report 30.
RADIO = Radio(
    subchannels=4,
    bandwidth_hz=2e6,
    noise_dbm_per_hz=-174,
    packet_bytes=100,
    airtime_s=0.004,
    supply_v=3,
    tx_current_ma={0: 5, 8: 15},
    sensitivity_dbm=-90,
    exchange_energy_j=30e-6,
    report_energy_j=90e-6,
    sleep_current_ua=3,
    battery_mah=240,
)


def plan(*wakes, limit=10, clock="timer", max_age=None, **radio):
    own = replace(RADIO, **radio)
    sensors = (Sensor(f"s{k + 1}", limit, own, wakes=way, max_age_slots=max_age) for k, way in enumerate(wakes))
    return Plan(tuple(sensors), Timing(clock))


def fleet(cell_plan, gain_db=-60.0, **faults):
    shape = (1, len(cell_plan.sensors), cell_plan.subchannels)
    return Fleet(cell_plan, Replay(np.broadcast_to(gain_db, shape)), Faults(**faults))


def booking(*attempts, sensor=0, number=1, slot=0, every=10, resample=True):
    """Each attempt as (after_slots, subchannel, power_dbm)."""
    return Booking(sensor, number, slot, every, resample, tuple(Attempt(*one) for one in attempts))

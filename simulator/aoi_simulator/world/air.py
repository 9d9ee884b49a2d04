"""What happens to a packet between a sensor and the gateway, and to its acknowledgement on the way back."""

import random
from collections import Counter
from collections.abc import Iterable, Sequence
from enum import Enum, auto

import numpy as np

from aoi_controller.radio import Radio
from aoi_simulator.world import hardware
from aoi_simulator.world.channels import Channel
from aoi_simulator.world.faults import Faults

_JAM_PATTERN_BURSTS = 65_521  # before it repeats; a prime, so that it shares no factor with a period


class Fate(Enum):
    """What became of one packet."""

    COLLIDED = auto()
    LOST = auto()
    HEARD = auto()  # but its acknowledgement was lost
    ACKNOWLEDGED = auto()

    @property
    def heard(self) -> bool:
        return self in (Fate.HEARD, Fate.ACKNOWLEDGED)


class Air:
    """Decides which packets arrive, from the channel, collisions and interference."""

    def __init__(self, channel: Channel, faults: Faults, seed: int) -> None:
        self.channel = channel
        self.slot = -1  # the channel's
        self._faults = faults
        self._random = random.Random(f"air {seed}").random
        self._packets: Counter[int] = Counter()  # on each subchannel, in this slot
        rng = np.random.default_rng([seed, 2])
        self._jammed = {
            subchannel: rng.random(_JAM_PATTERN_BURSTS) < share
            for subchannels, share in faults.jam
            for subchannel in subchannels
        }

    def advance(self, slots: int) -> None:
        self.slot += slots
        self._packets.clear()

    def occupy(self, subchannels: Iterable[int]) -> None:
        """Call this for every packet of a slot before `fate` for any of them, so that collisions are seen."""
        for subchannel in subchannels:
            self._packets[subchannel] += 1

    def rssi_dbm(self, sensor: int, subchannels: Sequence[int], power_dbm: Sequence[float]) -> list[float]:
        sent = zip(subchannels, power_dbm, strict=True)
        return [dbm + self.channel.link_db(self.slot, sensor, subchannel) for subchannel, dbm in sent]

    def fate(self, radio: Radio, subchannels: Sequence[int], rssi_dbm: Sequence[float]) -> Fate:
        fate = self.fate_alone(radio, subchannels, rssi_dbm)
        return Fate.COLLIDED if any(self._packets[subchannel] > 1 for subchannel in subchannels) else fate

    def fate_alone(self, radio: Radio, subchannels: Sequence[int], rssi_dbm: Sequence[float]) -> Fate:
        """For a frame that meets no other."""
        faults, draw, ack_draw = self._faults, self._random(), self._random()
        burst = self.slot // faults.jam_slots % _JAM_PATTERN_BURSTS
        if any(subchannel in self._jammed and self._jammed[subchannel][burst] for subchannel in subchannels):
            return Fate.LOST
        if not hardware.carries(radio, [dbm - faults.sensitivity_error_db for dbm in rssi_dbm], draw):
            return Fate.LOST
        return Fate.HEARD if ack_draw < faults.ack_loss else Fate.ACKNOWLEDGED

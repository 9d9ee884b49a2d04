"""Measured gains, whichever file they came from."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache

import numpy as np

from aoi_adapters.errors import InputError, quoted
from aoi_adapters.logs import log
from aoi_adapters.table import TableError
from aoi_controller.arrays import Bools, Floats
from aoi_controller.plan import Plan

MAX_GAINS = 50_000_000  # keeps a trace within 400 MB of memory
MAX_BYTES = 512 << 20  # of a file, with room for the largest trace as an uncompressed .npz
# Version 2 adds sensors that were heard in packets alone. A recording with none is still written as version 1.
RECORDING_VERSION = 2

TraceError = TableError  # why a trace of any format cannot be read


@dataclass(frozen=True)
class Trace:
    """The channel gain of each sensor on each subchannel, slot by slot."""

    gain_db: Floats  # (slots, sensors, subchannels); NaN is a gap
    ids: list[str] | None = None

    def for_plan(self, plan: Plan) -> Floats:
        """The gains of the plan's sensors: by id, or in order if the trace has none of their ids."""
        _, sensors, subchannels = self.gain_db.shape
        if subchannels != plan.subchannels:
            raise InputError(f"the trace has {subchannels} subchannels, but radio.subchannels is {plan.subchannels}")
        ids = self.ids or []
        # An exact match wins, because a broker treats two Unicode forms of one id as two sensors.
        place = {spell(sensor_id): index for spell in (composed, str) for index, sensor_id in enumerate(ids)}
        places = [place.get(sensor_id, place.get(composed(sensor_id), -1)) for sensor_id in plan.ids]
        missing = [sensor_id for sensor_id, index in zip(plan.ids, places, strict=True) if index < 0]
        if not missing:
            if unused := sorted(ids[index] for index in set(range(len(ids))) - set(places)):
                _warn_once(f"the config lacks {len(unused)} of the trace's sensors, such as {quoted(unused[0])}")
            return self.gain_db[:, places]
        if len(missing) < len(plan.sensors):
            raise InputError(f"the trace has some of the config's sensors, but not {quoted(missing[0])}")
        if sensors != len(plan.sensors):
            raise InputError(
                f"the trace has {sensors} sensors and the config {len(plan.sensors)}, with no id in common"
            )
        if self.ids:
            _warn_once(f"the trace has none of the config's ids, so in order, {quoted(self.ids[0])} plays the first")
        return self.gain_db

    def sensors_but(self, left_out: Collection[str]) -> list[int]:
        return [index for index in range(self.gain_db.shape[1]) if not self.ids or self.ids[index] not in left_out]

    def beside(self, real: Collection[str], ids: list[str]) -> "Trace":
        """For a cell of `ids`, in which the `real` ones need no gains. The others get theirs by id, or in order."""
        played, own_ids = [one for one in ids if one not in real], self.ids or []
        if set(played) <= set(own_ids):
            columns = list(map(own_ids.index, played))
        elif self.gain_db.shape[1] == len(ids) and set(own_ids).isdisjoint(ids):
            return Trace(self.gain_db, ids)
        elif len(columns := self.sensors_but(real)[: len(played)]) < len(played):
            raise InputError(f"the trace has {len(columns)} sensors, for {len(played)} simulated ones")
        gain_db = all_gaps(len(self.gain_db), len(ids), self.gain_db.shape[2])
        gain_db[:, list(map(ids.index, played))] = self.gain_db[:, columns]
        return Trace(gain_db, ids)


def composed(name: str) -> str:
    """The name in Unicode's composed form, because some systems save an accent as a separate character."""
    return unicodedata.normalize("NFC", name)


@cache  # a study may replay one trace many times
def _warn_once(text: str) -> None:
    log.warning(text)


def all_gaps(slots: int, sensors: int, subchannels: int) -> Floats:
    """An array of gains for a reader to fill in."""
    if slots * sensors * subchannels > MAX_GAINS:
        shape = f"{slots:,} slots, {sensors:,} sensors and {subchannels:,} subchannels"
        raise TraceError(
            f"{shape} are more than the limit of {MAX_GAINS:,} gains; are the slots numbered in steps of 1?"
        )
    return np.full((slots, sensors, subchannels), np.nan)


def interpolate_between_packets(gain_db: Floats, from_packets: Bools) -> Floats:
    """Fill in the sensors that were measured only when they sent: for them a gap is no sign of a dead link.

    Each subchannel is interpolated linearly. One that was never heard gets the mean of the others.
    """
    slots = np.arange(len(gain_db))
    for sensor in np.flatnonzero(from_packets):
        links_db = gain_db[:, sensor].T
        heard = ~np.isnan(links_db)
        if not (used := heard.any(axis=1)).any():
            continue
        for subchannel in np.flatnonzero(used):
            links_db[subchannel] = np.interp(slots, slots[heard[subchannel]], links_db[subchannel, heard[subchannel]])
        links_db[~used] = links_db[used].mean(axis=0)
    return gain_db


def version_for(from_packets: Bools) -> int:
    return RECORDING_VERSION if from_packets.any() else 1


def in_natural_order(ids: set[str]) -> list[str]:
    """s2 before s10, so that the order of a file's rows does not matter."""
    return sorted(ids, key=lambda name: (re.sub(r"[0-9]+", lambda digits: digits[0].zfill(30), name), name))


def check_version(version: float) -> None:
    if version > RECORDING_VERSION:
        raise TraceError(f"recorded in format version {version:g}, and this release reads up to {RECORDING_VERSION}")

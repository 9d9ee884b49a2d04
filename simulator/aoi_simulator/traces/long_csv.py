"""Traces as CSV with one gain a row: slot,sensor,subchannel,gain_db."""

import csv
import math
import re
from array import array
from collections import Counter
from typing import TextIO

import numpy as np

from aoi_adapters.errors import quoted
from aoi_controller.arrays import Floats
from aoi_simulator.traces import table
from aoi_simulator.traces.trace import (
    RECORDING_VERSION,
    Trace,
    TraceError,
    blank,
    check_version,
    composed,
    in_natural_order,
)

COLUMNS = ("slot", "sensor", "subchannel", "gain_db")
_FORMULA_STARTS = tuple("=+-@'")  # a spreadsheet would run these, so they are written after an apostrophe


def read(text: str) -> Trace:
    if marked := re.match(r'"?# aoi-trace (\d{1,9})', text):
        check_version(int(marked[1]))
    seen: dict[str, int] = {}
    entries, gains_db = array("q"), array("d")
    for line, (slot, sensor_id, subchannel, gain_db) in table.rows(text, COLUMNS):
        if not (sensor_id and sensor_id.isprintable()):
            raise TraceError(f"the sensor must be printable and not blank, not {quoted(sensor_id)}", line)
        if sensor_id[0] == "'" and sensor_id[1:].startswith(_FORMULA_STARTS):
            sensor_id = sensor_id[1:]
        slot_number, channel = (
            table.whole_number(slot, "slot", line),
            table.whole_number(subchannel, "subchannel", line),
        )
        entries.extend((line, slot_number, seen.setdefault(sensor_id, len(seen)), channel))
        gains_db.append(table.decibels(gain_db, "gain_db", line))
    if not seen:
        raise TraceError("there are no rows below the header")
    lines, slots, sensors, channels = np.array(entries).reshape(-1, 4).T
    # A recording spells its ids as the config does. In any other file, two forms of an id are one sensor.
    forms = Counter(map(composed, seen))
    spellings = [composed(one) if forms[composed(one)] > 1 and not marked else one for one in seen]
    ids = in_natural_order(set(spellings))
    place = {sensor_id: index for index, sensor_id in enumerate(ids)}
    sensors = np.array([place[sensor_id] for sensor_id in spellings])[sensors]
    slots = slots - slots.min()
    if channels.min() > 0:  # channel numbers, such as 11 to 26
        channels = np.unique(channels, return_inverse=True)[1]
    trace_db = blank(int(slots.max()) + 1, len(ids), int(channels.max()) + 1)
    trace_db[slots, sensors, channels] = gains_db
    kept_db = trace_db[slots, sensors, channels]
    if len(clash := np.flatnonzero((kept_db != gains_db) & ~(np.isnan(kept_db) & np.isnan(gains_db)))):
        cause = f"another row gives {quoted(ids[sensors[clash[0]]])} a different gain for this slot and subchannel"
        raise TraceError(cause, int(lines[clash[0]]))
    return Trace(trace_db, ids)


class Writer:
    """Each slot is flushed as it is written, so a recording that is cut short still opens."""

    def __init__(self, file: TextIO, ids: list[str]) -> None:
        self._file = file
        self._ids = ["'" * sensor_id.startswith(_FORMULA_STARTS) + sensor_id for sensor_id in ids]
        self._csv = csv.writer(file, lineterminator="\n")
        self._csv.writerows([[f"# aoi-trace {RECORDING_VERSION}"], COLUMNS])

    def write(self, slot: int, gain_db: Floats) -> None:
        self._csv.writerows(
            (slot, sensor_id, subchannel, "" if math.isnan(gain) else gain)
            for sensor_id, row in zip(self._ids, gain_db.tolist(), strict=True)
            for subchannel, gain in enumerate(row)
        )
        self._file.flush()

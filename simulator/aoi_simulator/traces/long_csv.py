"""Traces as CSV with one gain a row: slot,sensor,subchannel,gain_db, and perhaps heard_in."""

import csv
import math
import re
from array import array
from collections import Counter
from typing import TextIO

import numpy as np

from aoi_adapters.errors import quoted
from aoi_adapters.table import FORMULA_STARTS, as_text
from aoi_controller.arrays import Bools, Floats
from aoi_simulator.traces import table
from aoi_simulator.traces.trace import (
    Trace,
    TraceError,
    all_gaps,
    check_version,
    composed,
    in_natural_order,
    interpolate_between_packets,
    version_for,
)

COLUMNS = ("slot", "sensor", "subchannel", "gain_db")
_HEARD_IN = "heard_in"
_SOURCES = ("report", "packet")


def read(text: str) -> Trace:
    if marked := re.match(r'"?# aoi-trace (\d{1,9})', text):
        check_version(int(marked[1]))
    columns = (*COLUMNS, _HEARD_IN) if table.has_column(text, COLUMNS, _HEARD_IN) else COLUMNS
    if marked and int(marked[1]) > 1 and _HEARD_IN not in columns:
        raise TraceError(f"format version 2 needs a column named {_HEARD_IN}")
    seen: dict[str, int] = {}
    entries, gains_db = array("q"), array("d")
    for line, (slot, sensor_id, subchannel, gain_db, *heard_in) in table.rows(text, columns):
        if (source := heard_in[0].lower() if heard_in else "report") not in _SOURCES:
            raise TraceError(f"{_HEARD_IN} must be report or packet, not {quoted(source)}", line)
        if not (sensor_id and sensor_id.isprintable()):
            raise TraceError(f"the sensor must be printable and not blank, not {quoted(sensor_id)}", line)
        if sensor_id[0] == "'" and sensor_id[1:].startswith(FORMULA_STARTS):
            sensor_id = sensor_id[1:]
        slot_number, channel = (
            table.whole_number(slot, "slot", line),
            table.whole_number(subchannel, "subchannel", line),
        )
        entries.extend((line, slot_number, seen.setdefault(sensor_id, len(seen)), channel, source == "packet"))
        gains_db.append(table.decibels(gain_db, "gain_db", line))
    if not seen:
        raise TraceError("there are no rows below the header")
    lines, slots, sensors, channels, in_packet = np.array(entries).reshape(-1, 5).T
    # A recording spells its ids as the config does. In any other file, two forms of an id are one sensor.
    forms = Counter(map(composed, seen))
    spellings = [composed(one) if forms[composed(one)] > 1 and not marked else one for one in seen]
    ids = in_natural_order(set(spellings))
    place = {sensor_id: index for index, sensor_id in enumerate(ids)}
    sensors = np.array([place[sensor_id] for sensor_id in spellings])[sensors]
    slots = slots - slots.min()
    if channels.min() > 0:  # channel numbers, such as 11 to 26
        channels = np.unique(channels, return_inverse=True)[1]
    trace_db = all_gaps(int(slots.max()) + 1, len(ids), int(channels.max()) + 1)
    trace_db[slots, sensors, channels] = gains_db
    kept_db = trace_db[slots, sensors, channels]
    if len(clash := np.flatnonzero((kept_db != gains_db) & ~(np.isnan(kept_db) & np.isnan(gains_db)))):
        cause = f"another row gives {quoted(ids[sensors[clash[0]]])} a different gain for this slot and subchannel"
        raise TraceError(cause, int(lines[clash[0]]))
    return Trace(interpolate_between_packets(trace_db, np.bincount(sensors, in_packet) > 0), ids)


class Writer:
    """Writes a trace as CSV. It flushes each slot, so that a recording that is cut short still opens."""

    def __init__(self, file: TextIO, ids: list[str], from_packets: Bools) -> None:
        self._file, self._from_packets = file, from_packets
        self._ids = [as_text(one) for one in ids]
        self._csv = csv.writer(file, lineterminator="\n")
        version = version_for(from_packets)
        columns = list(COLUMNS)
        self._sources: list[list[str]] = [[] for _ in ids]  # what each sensor's rows end with
        if version > 1:
            columns.append(_HEARD_IN)
            self._sources = [["packet" if one else "report"] for one in from_packets]
        self._csv.writerows([[f"# aoi-trace {version}"], columns])

    def write(self, slot: int, gain_db: Floats) -> None:
        # A sensor that is heard in packets alone has mostly gaps, which are left out. Slot 0 is written whole and an
        # empty slot keeps one row, so that the file still shows the trace's shape.
        kept = ~(np.isnan(gain_db) & self._from_packets[:, None]) | (slot == 0)
        if not kept.any():
            kept[0, 0] = True
        self._csv.writerows(
            (slot, self._ids[sensor], subchannel, "" if math.isnan(gain) else gain, *self._sources[sensor])
            for (sensor, subchannel), gain in zip(np.argwhere(kept).tolist(), gain_db[kept].tolist(), strict=True)
        )
        self._file.flush()

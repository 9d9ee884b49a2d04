"""Traces as NumPy archives: `gain_db` (slots, sensors, subchannels), and optionally others.

`sensors` has the ids, `version` the format's, and `from_packets` is true for each sensor heard in packets alone.
"""

import io
import zipfile
from typing import BinaryIO

import numpy as np

from aoi_controller.arrays import Bools
from aoi_simulator.traces.trace import (
    MAX_GAINS,
    Trace,
    TraceError,
    check_version,
    interpolate_between_packets,
    version_for,
)


def read(data: bytes) -> Trace:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 8 * MAX_GAINS + (1 << 24):
                raise TraceError(f"unpacks to more than the limit of {MAX_GAINS:,} gains")
        arrays = np.load(io.BytesIO(data), allow_pickle=False)
        if "gain_db" not in arrays:
            raise TraceError("holds no array named gain_db; save a spreadsheet as CSV")
        check_version(version := float(arrays.get("version", 1)))
        if version > 1 and "from_packets" not in arrays:
            raise TraceError("format version 2 needs an array named from_packets")
        from_packets = np.asarray(arrays.get("from_packets", []), dtype=bool)
        gain_db = np.asarray(arrays["gain_db"])
        ids = [str(sensor_id) for sensor_id in arrays["sensors"]] if "sensors" in arrays else None
    except TraceError:
        raise
    except Exception as error:  # zipfile, zlib and numpy's header parser each have their own kinds
        raise TraceError(f"not a readable .npz file: {error}") from None
    if gain_db.ndim != 3 or not gain_db.size or gain_db.dtype.kind not in "fiu":
        raise TraceError(f"gain_db must be real and (slots, sensors, subchannels), not {gain_db.dtype} {gain_db.shape}")
    if ids is not None and not len(ids) == len(set(ids)) == gain_db.shape[1]:
        raise TraceError("sensors must hold one distinct id for each sensor in gain_db")
    if from_packets.shape not in ((0,), gain_db.shape[1:2]):
        raise TraceError("from_packets must hold one truth value for each sensor in gain_db")
    gain_db = np.where(gain_db == -np.inf, np.nan, gain_db).astype(float)
    return Trace(interpolate_between_packets(gain_db, from_packets), ids)


def write(file: BinaryIO, trace: Trace, from_packets: Bools) -> None:
    version, ids = version_for(from_packets), np.array(trace.ids)
    np.savez_compressed(file, version=version, gain_db=trace.gain_db, sensors=ids, from_packets=from_packets)

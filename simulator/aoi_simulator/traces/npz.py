"""Traces as NumPy archives: `gain_db` (slots, sensors, subchannels), and optionally others.

`sensors` has the ids, `version` the format's, and `from_packets` is true for each sensor heard in packets alone.
"""

import contextlib
import io
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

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

MARK = b"PK"


def opened(data: bytes) -> Mapping[str, Any]:
    """Its arrays, each read only when it is asked for. Use it within `reading`."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > 8 * MAX_GAINS + (1 << 24):
            raise TraceError(f"unpacks to more than the limit of {MAX_GAINS:,} gains")
    arrays: Mapping[str, Any] = np.load(io.BytesIO(data), allow_pickle=False)
    return arrays


@contextlib.contextmanager
def reading(suffix: str) -> Iterator[None]:
    try:
        yield
    except TraceError:
        raise
    except Exception as error:  # zipfile, zlib and the parsers of headers each have their own kinds
        raise TraceError(f"not a readable {suffix} file: {error}") from None


def read(data: bytes) -> Trace:
    with reading(".npz"):
        arrays = opened(data)
        if "gain_db" not in arrays:
            advice = "give complex gains to `aoisim import`, and save a spreadsheet as CSV"
            raise TraceError(f"holds no array named gain_db; {advice}")
        check_version(version := float(arrays.get("version", 1)))
        if version > 1 and "from_packets" not in arrays:
            raise TraceError("format version 2 needs an array named from_packets")
        from_packets = np.asarray(arrays.get("from_packets", []), dtype=bool)
        gain_db = np.asarray(arrays["gain_db"])
        ids = [str(sensor_id) for sensor_id in arrays["sensors"]] if "sensors" in arrays else None
    if np.iscomplexobj(gain_db):
        raise TraceError("gain_db must be real; give complex gains to `aoisim import`")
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

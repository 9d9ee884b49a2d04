"""Traces as NumPy archives: `gain_db` (slots, sensors, subchannels), and optionally `sensors` and `version`."""

import io
import zipfile
from typing import BinaryIO

import numpy as np

from aoi_simulator.traces.trace import MAX_GAINS, RECORDING_VERSION, Trace, TraceError, check_version


def read(data: bytes) -> Trace:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 8 * MAX_GAINS + (1 << 24):
                raise TraceError(f"unpacks to more than the limit of {MAX_GAINS:,} gains")
        arrays = np.load(io.BytesIO(data), allow_pickle=False)
        if "gain_db" not in arrays:
            raise TraceError("holds no array named gain_db; save a spreadsheet as CSV")
        check_version(float(arrays.get("version", RECORDING_VERSION)))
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
    return Trace(np.where(gain_db == -np.inf, np.nan, gain_db).astype(float), ids)


def write(file: BinaryIO, trace: Trace) -> None:
    np.savez_compressed(file, version=RECORDING_VERSION, gain_db=trace.gain_db, sensors=np.array(trace.ids))

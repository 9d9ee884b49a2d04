"""Complex amplitude gains, slots by sensors by subchannels, in a .npy, .npz or .mat file."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from aoi_adapters.errors import quoted
from aoi_simulator.traces import npz
from aoi_simulator.traces.captures.capture import Capture
from aoi_simulator.traces.trace import TraceError

NAME = "a NumPy or MATLAB file"

_NPY = b"\x93NUMPY"
_MAT = b"MATLAB"


def recognises(data: bytes) -> bool:
    return data.startswith((_NPY, _MAT)) or (data.startswith(npz.MARK) and b".npy" in data[:1024])


def read(data: bytes, path: Path) -> Capture:
    arrays = _arrays(data)
    name = _name_of_gains(arrays)
    gains = arrays[name]
    notes = [f"Took {name or 'the array'} for amplitude gains, slots by sensors by subchannels: {gains.shape}."]
    if gains.ndim == 2:
        notes = [f"Took {name or 'the array'} for one sensor's amplitude gains, slots by subchannels: {gains.shape}."]
        gains, ids = gains[:, None], [path.stem]
    elif "sensors" in arrays:
        ids = [str(np.squeeze(one)).strip() for one in arrays["sensors"].ravel()]
    else:
        ids = [f"s{number + 1}" for number in range(gains.shape[1])]
    if not len(ids) == len(set(ids)) == gains.shape[1] or not all(one and one.isprintable() for one in ids):
        raise TraceError("sensors must hold one distinct, printable id for each sensor")
    with np.errstate(over="ignore", invalid="ignore"):
        power = np.abs(gains.astype(complex)) ** 2
    return Capture(path, dict(zip(ids, power.swapaxes(0, 1), strict=True)), notes, is_gain=True)


def _arrays(data: bytes) -> dict[str, Any]:
    if data.startswith(npz.MARK):
        with npz.reading(".npz"):
            return {name: np.asarray(one) for name, one in npz.opened(data).items()}
    if data.startswith(_NPY):
        with npz.reading(".npy"):
            return {"": np.load(io.BytesIO(data), allow_pickle=False)}
    if data.startswith(_MAT + b" 7.3"):
        raise TraceError("is in MATLAB's format 7.3; save it with the option -v7")
    from scipy.io import loadmat  # late, because every command that reads a trace imports this module

    file: Any = io.BytesIO(data)  # which loadmat takes, though its type stub does not say so
    with npz.reading(".mat"):
        return {name: one for name, one in loadmat(file).items() if isinstance(one, np.ndarray)}


def _name_of_gains(arrays: dict[str, Any]) -> str:
    for dimensions in (3, 2):
        names = [name for name, one in arrays.items() if np.iscomplexobj(one) and one.ndim == dimensions and one.size]
        if len(names) > 1:
            raise TraceError(f"has more than one complex array: {', '.join(map(quoted, names))}; save one alone")
        if names:
            return names[0]
    if "gain_db" in arrays:
        raise TraceError("has gains in dB. As a .npz file it is a trace already, which --trace takes as it is")
    found = ", ".join(f"{one.dtype} {one.shape}" for one in list(arrays.values())[:5]) or "nothing"
    raise TraceError(
        f"has no complex array of slots by sensors by subchannels, only {found}. "
        "Real numbers could be amplitudes, powers or dB, so save them in dB as gain_db in a .npz file, which is a trace"
    )

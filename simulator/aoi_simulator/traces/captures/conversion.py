"""From captures to one trace: who the sensors are, which frames are the slots, and which subcarriers a subchannel."""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from aoi_adapters.errors import InputError, quoted
from aoi_controller.arrays import Floats
from aoi_simulator.traces.captures.capture import Capture
from aoi_simulator.traces.trace import Trace, in_natural_order

DEFAULT_TX_DBM = 15.0  # usual for Wi-Fi
# A sender with a smaller share of the frames of a file's busiest sender is a stranger who was overheard.
_MIN_SHARE = 0.2


def trace_of(
    captures: Sequence[Capture], tx_dbm: float | None, subchannels: int | None, senders: Collection[str] = ()
) -> tuple[Trace, list[str]]:
    """The trace, and what was assumed in making it. `senders` names the sensors; by default, all but strangers."""
    notes: list[str] = []
    tx_mw = 10 ** ((DEFAULT_TX_DBM if tx_dbm is None else tx_dbm) / 10)
    heard = {_folded(sender) for capture in captures for sender in capture.senders}
    if unheard := [sender for sender in senders if _folded(sender) not in heard]:
        raise InputError(f"--sender: no file has a frame from {quoted(unheard[0])}")
    parts: dict[str, list[Floats]] = defaultdict(list)
    for capture in captures:
        notes += [f"{capture.path}: {note}" for note in capture.notes]
        for sender in _sensors_of(capture, senders, notes):
            if sender in parts:
                notes.append(f"{capture.path}: {sender} is in an earlier file too, so these frames follow those.")
            parts[sender].append(capture.senders[sender] / (1 if capture.is_gain else tx_mw))
    ids = in_natural_order(set(parts))
    has_junk = not any(capture.is_gain for capture in captures)  # in an array, NaN is a gap
    grouped = iter(_in_subchannels([part for sender in ids for part in parts[sender]], subchannels, has_junk))
    gains = [np.concatenate([next(grouped) for _ in parts[sender]]) for sender in ids]
    frames = list(map(len, gains))
    if (slots := min(frames)) < max(frames):
        fewest = ids[frames.index(slots)]
        notes.append(
            f"Kept each sender's first {slots:,} frames, as {fewest} has no more. The most is {max(frames):,}."
        )
    notes.append(_calibration(captures, tx_dbm))
    gain = np.stack([own[:slots] for own in gains], axis=1)
    return Trace(np.round(10 * np.log10(np.where(gain > 0, gain, np.nan)), 3), ids), notes


def _sensors_of(capture: Capture, chosen: Collection[str], notes: list[str]) -> list[str]:
    frames = {sender: len(own) for sender, own in capture.senders.items()}
    if chosen:
        return [sender for sender in frames if _folded(sender) in map(_folded, chosen)]
    enough = _MIN_SHARE * max(frames.values())
    notes += [
        f"{capture.path}: Left out {sender} as a stranger, with {count:,} of {sum(frames.values()):,} frames."
        for sender, count in frames.items()
        if count < enough
    ]
    return [sender for sender, count in frames.items() if count >= enough]


def _in_subchannels(parts: list[Floats], subchannels: int | None, has_junk: bool) -> list[Floats]:
    """By default, each subcarrier is a subchannel, but for those that are junk in some capture."""
    if subchannels:
        return [_grouped(part, subchannels) for part in parts]
    if len(widths := sorted({part.shape[1] for part in parts})) > 1:
        raise InputError(f"the senders have from {widths[0]} to {widths[-1]} subcarriers, so give --subchannels")
    junk = np.any([np.isnan(part).all(axis=0) for part in parts], axis=0) & has_junk
    return [part[:, ~junk] for part in parts]


def _grouped(gain: Floats, subchannels: int) -> Floats:
    """The mean power of each group of subcarriers, without the junk."""
    if subchannels > (subcarriers := gain.shape[1]):
        raise InputError(f"--subchannels: a sender has only {subcarriers} subcarriers")
    starts = np.round(np.arange(subchannels) * subcarriers / subchannels).astype(int)
    counts = np.add.reduceat(~np.isnan(gain), starts, axis=1, dtype=int)
    mean: Floats = np.add.reduceat(np.where(np.isnan(gain), 0, gain), starts, axis=1) / np.maximum(counts, 1)
    return mean


def _calibration(captures: Sequence[Capture], tx_dbm: float | None) -> str:
    if all(capture.is_gain for capture in captures):
        unused = "" if tx_dbm is None else ", and --tx-dbm is not used"
        return f"The gains are taken as they are{unused}. Watts are uncalibrated unless they include the path loss."
    power = f"an assumed {DEFAULT_TX_DBM:g} dBm, which --tx-dbm sets" if tx_dbm is None else f"{tx_dbm:g} dBm"
    return (
        f"Each frame's level is its RSSI, less a transmit power of {power}. "
        "Watts from this trace are uncalibrated, but ratios between policies hold."
    )


def _folded(sender: str) -> str:
    return sender.casefold().replace("-", ":")

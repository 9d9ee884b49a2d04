"""Keeps one device's saved uplinks in little memory, and puts them in order although some of their times are wrong.

A live daemon has its own clock to go by. A file has only the stamps, and a gateway's clock may be off by minutes or by
decades. But a file is in the order of arrival, or the reverse, and the frame counter bears that order out.
"""

import math
import struct
from array import array
from bisect import bisect_right
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from aoi_controller.arrays import Bools, Floats
from aoi_controller.events import Uplink

_RECORD = struct.Struct("<dII?Bf")  # time, counter, session, whether it has data, spreading factor, SNR
_FIELDS = np.dtype([("time_s", "<f8"), ("counter", "<u4"), ("rest", f"V{_RECORD.size - 12}")])
_MAX_SILENCE_S = 366 * 86400.0  # stamps further apart are taken to come from different clocks


class UplinkLog:
    """One device's uplinks, in the order in which they were read."""

    def __init__(self) -> None:
        self._records = bytearray()

    def add(self, time_s: float, uplink: Uplink) -> None:
        snr_db = math.nan if uplink.snr_db is None else uplink.snr_db
        fields = uplink.counter, uplink.session, uplink.has_data, uplink.spreading_factor or 0, snr_db
        self._records += _RECORD.pack(time_s, *fields)

    def in_order(self) -> Iterator[Uplink]:
        """By their corrected times, which are their stamps and begin at 1, since a stamp of 0 is none."""
        if not self._records:
            return
        records = np.frombuffer(self._records, _FIELDS)
        if np.sign(np.diff(records["time_s"])).sum() < 0:  # the newest is first
            records = records[::-1]
        times_s = _corrected(records["time_s"], records["counter"].astype(float))
        order = np.lexsort((records["counter"], times_s))[: np.count_nonzero(~np.isnan(times_s))]  # NaN sorts last
        times_s = times_s[order] - times_s[order[0]] + 1
        for time_s, (_, counter, session, has_data, factor, snr_db) in zip(
            times_s, _RECORD.iter_unpack(records[order].data), strict=True
        ):
            snr_db = None if math.isnan(snr_db) else snr_db
            yield Uplink(counter, has_data, session, float(time_s), snr_db=snr_db, spreading_factor=factor or None)


def _corrected(stamps_s: Floats, counters: Floats) -> Floats:
    """A stamp that goes against the counter is replaced from its neighbours'. NaN for a wild one that has none."""
    times_s = np.where(_on_the_main_clock(stamps_s), stamps_s, np.nan)
    restarts = np.flatnonzero(np.diff(counters) <= 0) + 1
    for first, end in pairwise([0, *restarts.tolist(), len(counters)]):
        run_s, run_counters = times_s[first:end], counters[first:end]
        if len(run_s) < 3 or (np.diff(run_s) >= 0).all() or not (trusted := _longest_rising(run_s)).any():
            continue
        between_s = np.interp(run_counters, run_counters[trusted], run_s[trusted], left=np.nan, right=np.nan)
        np.copyto(run_s, between_s, where=~np.isnan(between_s))
    return times_s


def _on_the_main_clock(stamps_s: Floats) -> Bools:
    """Whether each is in the largest group of stamps that lie near each other; the latest of equally large groups."""
    in_order_s = np.sort(stamps_s)
    groups = np.split(in_order_s, np.flatnonzero(np.diff(in_order_s) > _MAX_SILENCE_S) + 1)
    main_s = max(reversed(groups), key=len)
    near: Bools = (main_s[0] <= stamps_s) & (stamps_s <= main_s[-1])
    return near


def _longest_rising(times_s: Floats) -> Bools:
    """Marks the longest subsequence that never falls, and holds no NaN."""
    ends_s, ends = array("d"), array("l")  # for each length, the least time that ends such a sequence, and its place
    before = np.full(len(times_s), -1)
    for place, time_s in enumerate(times_s):
        if math.isnan(time_s):
            continue
        length = bisect_right(ends_s, time_s)
        ends_s[length : length + 1], ends[length : length + 1] = array("d", [time_s]), array("l", [place])
        before[place] = ends[length - 1] if length else -1
    kept, place = np.zeros(len(times_s), dtype=bool), ends[-1] if ends else -1
    while place >= 0:
        kept[place], place = True, before[place]
    return kept

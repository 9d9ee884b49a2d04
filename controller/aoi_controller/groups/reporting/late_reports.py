"""Which sensors' reports come too late to be used, and how late."""

from typing import Annotated

import numpy as np

from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.columns import Column
from aoi_controller.groups.reporting.share_alarm import TOLERATED_SHARE, add_trials

_DELAY_MEMORY_SLOTS = 8


class LateReports:
    """Judges each sensor once a slot, so that the burst of old reports after a stall counts only once."""

    _score: Annotated[Floats, Column("late_report_score", "1")]
    _is_late: Annotated[Floats, Column("reports_late", "flag")]
    _delay_s: Annotated[Floats, Column("report_delay_s", "s")]  # the recent mean, of its late reports
    in_a_row: Annotated[Floats, Column("late_reports_in_a_row", "count")]

    def __init__(self, rows: int) -> None:
        self._score, self._is_late, self._delay_s, self.in_a_row = np.zeros((4, rows))
        self._slots_delay_s: Floats | None = None  # of this slot's late reports, if there are any; NaN for the others
        self._in_time: Bools | None = None

    @property
    def delay_s(self) -> Floats:
        """NaN for a sensor whose reports mostly come in time."""
        return np.where(self._is_late, self._delay_s, np.nan)

    def came_in_time(self, reported: Bools) -> None:
        self._in_time = reported

    def came_late(self, rows: int | Ints, delay_s: float) -> None:
        if self._slots_delay_s is None:
            self._slots_delay_s = np.full(len(self._score), np.nan)
        self._slots_delay_s[rows] = delay_s

    def close(self) -> Ints | None:
        """The slot has ended. Returns the rows that had only a late report in it, unless no report was late."""
        (delay_s, self._slots_delay_s), (in_time, self._in_time) = (self._slots_delay_s, None), (self._in_time, None)
        if in_time is not None and np.count_nonzero(self._score):
            add_trials(self._score, self._is_late, in_time, -TOLERATED_SHARE)
            self.in_a_row[in_time] = 0
        if delay_s is None:
            return None
        rows = np.flatnonzero(~np.isnan(delay_s) if in_time is None else ~np.isnan(delay_s) & ~in_time)
        weight = np.where(self._score[rows], 1 / _DELAY_MEMORY_SLOTS, 1)
        self._delay_s[rows] += weight * (delay_s[rows] - self._delay_s[rows])
        add_trials(self._score, self._is_late, rows, 1 - TOLERATED_SHARE)
        self.in_a_row[rows] += 1
        return rows

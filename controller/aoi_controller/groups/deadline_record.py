"""What stands between each sensor and its deadline: how often a try fails, and how often a sample comes too late."""

import numpy as np

from aoi_controller.accounting.accounting import Accounting
from aoi_controller.accounting.health_monitor import Health
from aoi_controller.arrays import Bools, Floats, Ints
from aoi_controller.columns import Column, Columns
from aoi_controller.plan import MAX_STALE_SHARE, Plan

# The chance of a late sample that retries are planned for. It is late by a slot or two, in a period of four or more.
MAX_LATE_CHANCE = 3 * MAX_STALE_SHARE
# A loss rate spans about so many tries. Fewer would follow a change sooner, and move the start to and fro by chance.
_MEMORY_TRIES = 200
# The cell's mean loss counts as this many of a sensor's own tries, so that each need not be late once to learn.
_CELL_TRIES = 10
_MAX_LOSS = 0.99
# A deadline is reported as not kept once this share of recent samples is late, and until half as many are.
_MAX_LATE_SHARE = 0.1
_MEMORY_SAMPLES = 100  # so it takes eleven late samples in a row, and one long fade is not enough


class DeadlineRecord:
    """The recent tries and samples of one group's sensors. The group says what its two kinds of try are."""

    def __init__(self, name: str, plan: Plan, accounting: Accounting, members: Ints) -> None:
        self._name, self._accounting, self._members = name, accounting, members
        self._deadline_slots = plan.deadline_slots
        self._tries, self._losses = np.zeros((2, 2, len(members)))  # each is (kinds, sensors)
        self._late_share, self._crowded_share, self._is_missed = np.zeros((3, len(members)))

    def columns(self) -> Columns:
        return {
            Column(f"{self._name}_tries", "count"): self._tries,
            Column(f"{self._name}_losses", "count"): self._losses,
            Column(f"{self._name}_late_share", "1"): self._late_share,
            Column(f"{self._name}_crowded_share", "1"): self._crowded_share,
            Column(f"{self._name}_deadline_missed", "flag"): self._is_missed,
        }

    def loaded(self) -> None:
        for values in (self._late_share, self._crowded_share, self._is_missed):
            values[self._deadline_slots == np.inf] = 0
        for row in self._is_missed.nonzero()[0].tolist():
            self._report(row)

    def count(self, kind: int, rows: int | Bools, tries: int, losses: float | Bools) -> None:
        kept = (1 - 1 / _MEMORY_TRIES) ** tries
        self._tries[kind, rows] = kept * self._tries[kind, rows] + tries
        self._losses[kind, rows] = kept * self._losses[kind, rows] + losses

    def cell_loss(self, first_guess: Floats | float = 0.0) -> Floats:
        """For each kind, the mean loss rate of the sensors that keep their deadlines. Each has one vote at most."""
        weight = (1 - self._is_missed) / np.maximum(self._tries, _CELL_TRIES)
        loss: Floats = ((weight * self._losses).sum(axis=1) + first_guess) / ((weight * self._tries).sum(axis=1) + 1)
        return loss

    def loss(self, cell_loss: Floats, rows: int | slice = slice(None)) -> Floats:
        """(kinds, rows): the chance that a try fails."""
        loss = (self._losses[:, rows].T + _CELL_TRIES * cell_loss).T / (self._tries[:, rows] + _CELL_TRIES)
        return np.minimum(loss, _MAX_LOSS)

    def delivered(self, row: int, crowded: bool) -> None:
        """Call before the sample lowers the age. `crowded`: the cell had no room for it in time."""
        sensor = self._members.item(row)
        if not self._accounting.age_tracker.accrues_debt[sensor]:
            return
        is_late = self._accounting.freshness.age_slots[sensor] > self._deadline_slots[row]
        self._late_share[row] += (is_late - self._late_share[row]) / _MEMORY_SAMPLES
        self._crowded_share[row] += ((is_late and crowded) - self._crowded_share[row]) / _MEMORY_SAMPLES
        self._is_missed[row] = self._late_share[row] > _MAX_LATE_SHARE / (1 + self._is_missed[row])
        self._report(row)

    @property
    def is_missed(self) -> Bools:
        return self._is_missed > 0

    @property
    def lacks_air(self) -> bool:
        """Whether some deadline is not kept, mostly for want of subchannels."""
        return bool((self._is_missed * (2 * self._crowded_share > self._late_share)).any())

    def _report(self, row: int) -> None:
        lacks_reach = self._is_missed[row] and 2 * self._crowded_share[row] <= self._late_share[row]
        self._accounting.health_monitor.find(self._members.item(row), Health.UNREACHABLE if lacks_reach else Health.OK)


def retries_needed(first_loss: Floats, retry_loss: Floats) -> Floats:
    """How many retries must fit before a deadline, so that the chance that all attempts fail is small enough."""
    excess = np.log(np.maximum(first_loss / MAX_LATE_CHANCE, 1))
    retries: Floats = np.ceil(excess / -np.log(np.maximum(retry_loss, MAX_LATE_CHANCE)))
    return retries


def earliest_due_slots(deadline_slots: Floats | float) -> Floats:
    """However many packets it loses, a deadline makes a sensor sample at most twice as often as a timer would."""
    slots: Floats = np.ceil(np.divide(deadline_slots, 2))
    return slots

"""What the machine's clocks say of the time for which the daemon was down, and whether to believe them.

A gateway with no real-time clock boots in 1970, or at the last time that it saved. Either way the time for which it was
off is unknown until something sets the clock. docs/reference/status.md has the rules.
"""

import time
from functools import cache
from pathlib import Path
from typing import Self

import msgspec

from aoi_adapters.logs import log
from aoi_controller.accounting.freshness import MAX_DOWNTIME_S
from aoi_controller.cell import Cell, Downtime

# A clock that was saved at shutdown and restored at boot shows the machine to have been off for up to this long.
# systemd gives services 90 s to stop.
_MAX_SHUTDOWN_S = 120.0
_MIN_STEP_S = 1.0  # a smaller change is left alone
_SYNCHRONIZED = Path("/run/systemd/timesync/synchronized")  # systemd-timesyncd makes it once it has set the clock


class Moment(msgspec.Struct, frozen=True):
    """A time by two clocks. Gateways boot with a wrong wall clock, and the boot clock ends with the boot."""

    wall_s: float
    boot_id: str
    boot_s: float

    @classmethod
    def now(cls) -> Self:
        return cls(time.time(), _boot_id(), time.clock_gettime(time.CLOCK_BOOTTIME))

    @property
    def booted_at_s(self) -> float:
        """By the wall clock, so it changes only when that is set."""
        return self.wall_s - self.boot_s


class WallClock:
    """Keeps a cell in step with the wall clock, through a restart, a suspension, and each setting of the clock."""

    def __init__(self, saved_at: Moment | None, ran_on_s: float) -> None:
        """The daemon last saved its state at `saved_at`, and may have run for up to `ran_on_s` after that."""
        moment = Moment.now()
        self._booted_at_s, self._asleep_s = moment.booted_at_s, moment.boot_s - time.monotonic()
        self._is_trusted, self._is_told = True, False
        self.downtime = Downtime(0.0)
        if saved_at is None:
            return
        if moment.boot_id and moment.boot_id == saved_at.boot_id:
            self._booted_at_s = saved_at.booted_at_s
            self._is_trusted = False  # for samples from before an earlier reboot, nothing has changed
            self.downtime = Downtime(max(moment.boot_s - saved_at.boot_s, 0), crashed=ran_on_s > 0)
            return
        off_s = moment.booted_at_s - saved_at.wall_s
        is_possible = 0 <= off_s <= MAX_DOWNTIME_S
        # A leap beyond any downtime means that the clock has been set since. The cell checks each sample's date by it.
        self._is_trusted = off_s > ran_on_s + _MAX_SHUTDOWN_S or (is_possible and _SYNCHRONIZED.exists())
        if not (is_possible and self._is_trusted):
            # The daemon may have exported its totals of time until the next checkpoint was due, and they must not fall.
            off_s = max(off_s if is_possible else 0.0, ran_on_s)
            log.warning(
                "no clock says how long the machine was off; no sensor is fresh until it is heard or one is set"
            )
        self.downtime = Downtime(moment.boot_s + off_s, rebooted=True, crashed=ran_on_s > 0)

    def review(self, cell: Cell) -> bool:
        """Call this at the start, and then often. Returns whether the wall clock has been set."""
        began, moment, now = time.monotonic(), Moment.now(), time.monotonic()
        if self._is_told and now - began > _MIN_STEP_S / 2:
            return False  # the process was held up between two clocks
        step_s = _beyond_noise(moment.booted_at_s - self._booted_at_s)
        slept_s = _beyond_noise(max(moment.boot_s - now - self._asleep_s, 0))
        is_newly_trusted = not self._is_trusted and (bool(step_s) or _SYNCHRONIZED.exists())
        if self._is_told and not (step_s or slept_s or is_newly_trusted):
            return False
        self._booted_at_s += step_s
        self._asleep_s += slept_s
        self._is_trusted, self._is_told = self._is_trusted or is_newly_trusted, True
        if slept_s:
            cell.was_suspended(slept_s)
        cell.set_clock(self._booted_at_s + self._asleep_s, step_s, self._is_trusted)
        return bool(step_s)


def _beyond_noise(seconds: float) -> float:
    return seconds if abs(seconds) >= _MIN_STEP_S else 0.0


@cache
def _boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return ""

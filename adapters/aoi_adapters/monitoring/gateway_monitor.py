"""Notices when the gateway radio's batches stop, which on the gateway clock stops the whole cell."""

from aoi_adapters.logs import Throttle, log
from aoi_controller.cell import Cell
from aoi_controller.clocks import is_long_silence


class GatewayMonitor:
    """Decides whether the gateway radio is silent, and logs when that changes."""

    def __init__(self, topic: str) -> None:
        self.silent = False
        self._topic = topic
        self._listening_since: float | None = None
        self._logged = False
        self._throttle = Throttle(10)

    def review(self, cell: Cell, listening: bool, now: float) -> None:
        """Only time in which we could have heard the radio counts against it."""
        if not listening or cell.plan.timing.clock != "gateway":
            self._listening_since, self.silent = None, False
            return
        if self._listening_since is None:
            self._listening_since = now
        duration_s, overdue_slots = cell.plan.timing.duration_s, cell.overdue_slots(now)
        silent_s = min(overdue_slots * duration_s, now - self._listening_since)
        self.silent = is_long_silence(silent_s, duration_s)
        if self.silent and not self._logged and self._throttle.allows("stopped" if cell.started else "absent"):
            self._logged = True
            log.warning(
                "the gateway radio is silent: no batch arrives, so no slot begins; check the radio and its login",
                topic=self._topic,
            )
        elif self._logged and cell.started and not overdue_slots:
            self._logged = False
            log.info("the gateway radio is back")

"""Counts rejected messages by reason, and logs each reason at a limited rate."""

from aoi_adapters.logs import Throttle, log
from aoi_adapters.protocol.inbox import REASONS


class Rejections:
    """How many messages were rejected for each reason."""

    def __init__(self) -> None:
        self.counts = dict.fromkeys(REASONS, 0)
        self._throttle = Throttle()

    def add(self, reason: str, topic: str, detail: str) -> None:
        self.counts[reason] += 1
        if self._throttle.allows(reason):
            log.warning(
                "message rejected", reason=reason, topic=topic[:300], detail=detail[:300], so_far=self.counts[reason]
            )

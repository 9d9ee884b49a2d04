"""The time in which a cell's driver could not listen: it had no broker, or its loop stood still."""

import math


class Breaks:
    """A driver says again and again that it listens, and for how long that holds. All other time is a break.

    So a driver that hangs need not be able to say so. A cell that is never told, as in a simulation, always listens.
    """

    def __init__(self) -> None:
        self._total_s = 0.0  # that have ended, and have not been taken
        self._said_at = 0.0
        self._holds_until = math.inf
        self._was_listening = True

    def say(self, now: float, listening: bool, holds_for_s: float) -> None:
        self._total_s = self.total_s(now)
        self._said_at, self._holds_until, self._was_listening = now, now + holds_for_s, listening

    def is_listening(self, now: float) -> bool:
        return self._was_listening and not self.driver_has_stopped(now)

    def driver_has_stopped(self, now: float) -> bool:
        return now > self._holds_until

    def total_s(self, now: float) -> float:
        """A driver that has stopped has heard nothing since it last spoke."""
        return self._total_s + (0.0 if self.is_listening(now) else max(now - self._said_at, 0.0))

    def take_s(self, now: float, since_s: float) -> float:
        """The total, which then starts again. Up to `since_s` of it is kept, for a slot that began so long ago."""
        total_s = self.total_s(now)
        kept_s = min(total_s, since_s)
        self._total_s += kept_s - total_s
        return total_s - kept_s

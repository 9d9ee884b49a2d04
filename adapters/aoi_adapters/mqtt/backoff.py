"""Which broker to try next and when, from how the last connections ended."""

import random

# Shorter waits reconnect sooner, and put more load on a broker that is starting.
_FIRST_WAIT_S = 0.1
_MAX_WAIT_S = 4.0
# A rival with our client id returns within its longest wait, so a connection that lasts well beyond that has none.
_STABLE_AFTER_S = 10.0
# Fewer would report a rival sooner, and mistake a restarting broker for one more often.
_EVICTED_AFTER_SHORT_CONNECTIONS = 3


class Backoff:
    """Exponential backoff between attempts to connect, which go through the brokers in turn."""

    def __init__(self) -> None:
        self.attempt = 0  # counts through the brokers
        self.due_at = 0.0
        self._failures = self._short_connections = 0

    @property
    def evicted(self) -> bool:
        """Connections keep ending early, as when two clients share an id. No broker says so outright."""
        return self._short_connections >= _EVICTED_AFTER_SHORT_CONNECTIONS

    def lasted(self, uptime_s: float) -> None:
        """A connection has been up for this long."""
        if uptime_s > _STABLE_AFTER_S:
            self._failures = self._short_connections = 0

    def closed_after(self, uptime_s: float) -> None:
        """The broker has closed a connection that it had accepted."""
        if uptime_s <= _STABLE_AFTER_S:
            self._short_connections += 1

    def unreachable(self) -> None:
        """The broker could not be reached, so restarts explain the short connections, and eviction does not."""
        self._short_connections = 0

    def failed(self, brokers: int, now: float) -> None:
        # Each broker gets its turn before the wait grows; jitter keeps many cells from returning in step.
        rounds = min(self._failures // brokers, 10)
        self.due_at = now + min(_FIRST_WAIT_S * 2**rounds, _MAX_WAIT_S) * random.uniform(0.5, 1)
        self._failures += 1
        self.attempt += 1

    def reset(self) -> None:
        """Make the next attempt at once."""
        self.due_at = self._failures = 0

"""Which broker to try next and when, from how the last connections ended."""

import random

_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.1, 4.0
_STABLE_AFTER_S = 10.0
_EVICTED_AFTER_SHORT_LIVES = 3


class Retries:
    def __init__(self) -> None:
        self.attempt = 0  # counts through the brokers
        self.due_at = 0.0
        self._failures = self._short_lives = 0

    @property
    def evicted(self) -> bool:
        """Connections keep ending young, as when two clients share an id. No broker says so outright."""
        return self._short_lives >= _EVICTED_AFTER_SHORT_LIVES

    def lasted(self, life_s: float) -> None:
        """A connection has been up for this long."""
        if life_s > _STABLE_AFTER_S:
            self._failures = self._short_lives = 0

    def closed_after(self, life_s: float) -> None:
        """The broker has closed a connection that it had accepted."""
        self._short_lives += life_s <= _STABLE_AFTER_S

    def unreachable(self) -> None:
        """A broker that cannot be dialled is going down and up, and evicts nobody."""
        self._short_lives = 0

    def failed(self, brokers: int, now: float) -> None:
        # Each broker gets its turn before the wait grows; jitter keeps many cells from returning in step.
        rounds = min(self._failures // brokers, 10)
        self.due_at = now + min(_FIRST_WAIT_S * 2**rounds, _LONGEST_WAIT_S) * random.uniform(0.5, 1)
        self._failures += 1
        self.attempt += 1

    def hurry(self) -> None:
        self.due_at = self._failures = 0

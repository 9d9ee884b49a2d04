"""Keeps each sensor's newest sample until the broker can take it. It does no I/O of its own."""

import math
from collections.abc import Callable

Message = tuple[str, bytes]  # a topic and a payload

# After an outage the daemon may reconnect up to 4 s later than we do, and would miss what we sent before that.
_WAIT_FOR_DAEMON_S = 5.0
# A connection can be dead for up to 2 s before that shows. Longer would repeat more samples that did arrive.
_MAY_BE_LOST_S = 2.5


class Outbox:
    """Publishes the relay's messages. A batch that cannot go at once is dropped, and an update waits."""

    def __init__(self, publish: Callable[[list[Message]], bool], is_update: Callable[[str], bool]) -> None:
        """`publish` returns whether it sent the messages, and `is_update` is given a topic."""
        self._publish, self._is_update = publish, is_update
        self._waiting: dict[str, bytes] = {}  # by topic
        self._last_sent: dict[str, tuple[bytes, float]] = {}  # by topic, with the time
        self._hold_until = self._last_up_at = -math.inf

    def send(self, messages: list[Message], now: float) -> None:
        updates = {topic: payload for topic, payload in messages if self._is_update(topic)}
        self._waiting |= updates
        if now < self._hold_until:
            self._publish([(topic, payload) for topic, payload in messages if topic not in updates])
        elif self._publish(messages):
            self._note_sent(updates, now)

    def flush(self, now: float) -> None:
        """Call this often while the connection is up."""
        self._last_up_at = now
        if self._waiting and now >= self._hold_until and self._publish(list(self._waiting.items())):
            self._note_sent(dict(self._waiting), now)

    def connected(self, after_loss: bool, now: float) -> None:
        """A connection is ready: the first, or one that replaces a lost one."""
        if after_loss:
            for topic, (payload, sent_at) in self._last_sent.items():
                if self._last_up_at - sent_at < _MAY_BE_LOST_S:
                    self._waiting.setdefault(topic, payload)
        if after_loss or self._waiting:
            self._hold_until = now + _WAIT_FOR_DAEMON_S

    def daemon_heard(self) -> None:
        self._hold_until = -math.inf

    def _note_sent(self, updates: dict[str, bytes], now: float) -> None:
        for topic, payload in updates.items():
            del self._waiting[topic]
            self._last_sent[topic] = payload, now

"""Runs `publish_state` on a thread and a connection of its own, so that no slot waits for its broker."""

import queue
import threading
import time
from collections.abc import Callable

from aoi_adapters.logs import Throttle, log
from aoi_adapters.monitoring.snapshot import Snapshot
from aoi_adapters.publishing.state_client import StateClient
from aoi_adapters.publishing.target import Target

_RETRY_AFTER_S = 1.0  # a round figure, which keeps an error that repeats from taking a whole core


class StatePublisher:
    """What the daemon sees of publishing. It does nothing until it is given a target."""

    def __init__(self, cell: str, take_snapshot: Callable[[], Snapshot]) -> None:
        """`take_snapshot` is called from another thread."""
        self._cell, self._take_snapshot = cell, take_snapshot
        self._targets: queue.SimpleQueue[Target | None] = queue.SimpleQueue()
        self._client: StateClient | None = None
        self._wakeup = threading.Event()  # ends the thread's wait while it has no client
        self._closing = False
        self._thread: threading.Thread | None = None
        self._throttle = Throttle()

    def configure(self, target: Target | None) -> None:
        """Call this at the start and after each reload. None clears what was published. Never blocks."""
        if target and not self._thread:
            self._thread = threading.Thread(target=self._run, name="publish-state", daemon=True)
            self._thread.start()
        if self._thread:
            self._targets.put(target)
            self._wake()

    def close(self) -> None:
        """Publish `offline` and disconnect. The states stay on the broker."""
        self._closing = True
        if self._thread:
            self._wake()
            self._thread.join()
        if self._client:
            self._client.connection.close()

    def _wake(self) -> None:
        self._wakeup.set()
        if client := self._client:
            client.connection.wake()

    def _run(self) -> None:
        while not self._closing:
            try:
                self._turn()
            except Exception:
                if self._throttle.allows("error"):
                    log.exception("state could not be published; retrying")
                time.sleep(_RETRY_AFTER_S)

    def _turn(self) -> None:
        if not self._targets.empty():
            target = self._targets.get()
            if self._client:
                self._client.configure(target)
            elif target:
                self._client = StateClient(self._cell, target, self._take_snapshot)
        elif self._client is None:
            self._wakeup.wait()
            self._wakeup.clear()
        elif self._client.finished:
            client, self._client = self._client, None
            client.connection.close()
        else:
            self._client.turn()

import heapq
import itertools


class Timeline:
    """The emulated time, in microseconds, that all chips share."""

    def __init__(self):
        self.now_us = 0.0
        self._queue, self._order = [], itertools.count()

    def after(self, delay_us, action):
        heapq.heappush(self._queue, (self.now_us + delay_us, next(self._order), action))

    def run_for(self, seconds):
        until_us = self.now_us + seconds * 1e6
        while self._queue and self._queue[0][0] <= until_us:
            self.now_us, _, action = heapq.heappop(self._queue)
            action()
        self.now_us = until_us

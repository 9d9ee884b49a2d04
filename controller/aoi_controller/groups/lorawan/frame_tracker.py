"""Follows each device's frame counter, to tell new uplinks from repeats, stragglers and a counter that restarts.

The server's clock may be wrong by any amount, so its stamps are only ever compared with each other.
"""

from typing import Annotated, NamedTuple

import numpy as np

from aoi_controller.arrays import Floats
from aoi_controller.columns import Column
from aoi_controller.events import Refusal, Uplink

_WINDOW = 52  # frames whose arrival is remembered, as the bits of a float
_MAX_JUMP = 16_384  # beyond this, a counter that outruns the seconds was set by hand
_OUT_OF_TURN_S = 600.0  # no server reorders or repeats events over so long
# Fewer would take a replay for a restart, and more would refuse new data for longer.
_REFUSALS_TO_RESTART = 3
# A first frame that comes again after this long is a new one, from a counter that never moves. A device's own repeats
# mostly come sooner. To mistake one costs an extra count, and to mistake the other would hide a device for good.
_REPEATED_WITHIN_S = 10.0


class Arrival(NamedTuple):
    """What an accepted uplink says about the frames before it."""

    lost: int  # frames before it; -1 for a straggler that had been counted as lost
    newest: bool = True
    restarted: bool = False  # its counter has begun again
    stuck: bool = False  # its counter has not moved since it began, so it says nothing about loss


class FrameTracker:
    """Each device's frame counter, and which of its recent frames have arrived."""

    heard_at_s: Annotated[Floats, Column("frame_heard_at_s", "s")]  # of the newest frame, as is the next
    stamp_s: Annotated[Floats, Column("frame_stamp_s", "s")]  # 0: none
    _counter: Annotated[Floats, Column("frame_counter", "count")]  # -1: none
    _former_counter: Annotated[Floats, Column("former_frame_counter", "count")]  # from before its restart
    _first: Annotated[Floats, Column("first_frame_counter", "count")]
    _seen: Annotated[Floats, Column("frames_seen", "code")]  # a bit for each frame in the window
    _session: Annotated[Floats, Column("session", "code")]
    _joined: Annotated[Floats, Column("joined", "flag")]  # since its newest frame
    _refused: Annotated[Floats, Column("stray_frames", "count")]  # refused since then

    def __init__(self, devices: int) -> None:
        self.heard_at_s, self.stamp_s = np.zeros((2, devices))
        self._counter, self._former_counter = np.full((2, devices), -1.0)
        self._first, self._seen, self._session, self._joined, self._refused = np.zeros((5, devices))

    def joined(self, device: int) -> None:
        self._joined[device] = 1

    def take(self, device: int, uplink: Uplink, now_s: float) -> Arrival | Refusal:
        counter, last = uplink.counter, int(self._counter[device])
        # How much later than the newest frame the server says that this one came; 0 if it does not say.
        later_s = uplink.stamp_s - self.stamp_s.item(device) if uplink.stamp_s and self.stamp_s[device] else 0.0
        silent_s = now_s - self.heard_at_s[device]
        if last < 0:
            return self._restart(device, uplink, now_s)
        if counter > last:
            from_before = later_s < 0 and counter > last + 1 and self._is_near_former(device, counter)
            if not from_before and counter - last > max(_MAX_JUMP, silent_s):
                return self._restart(device, uplink, now_s)
            if not from_before:
                return self._accept(device, uplink, now_s, counter - last)
        elif self._is_stuck(device, uplink, later_s if uplink.stamp_s and self.stamp_s[device] else silent_s):
            return self._accept(device, uplink, now_s, 0)._replace(lost=0, stuck=True)
        elif self._has_restarted(device, uplink, later_s):
            return self._restart(device, uplink, now_s)
        elif self._is_unseen(device, last - counter):
            self._seen[device] += 1 << (last - counter)
            return Arrival(-1 if counter > self._first[device] else 0, newest=False)
        # Whatever we have misjudged, a device that keeps sending is not shut out for good.
        if silent_s > _OUT_OF_TURN_S and counter != last:
            self._refused[device] += 1
        if self._refused[device] >= _REFUSALS_TO_RESTART:
            return self._restart(device, uplink, now_s)
        return Refusal.DUPLICATE if 0 <= last - counter < _WINDOW else Refusal.LATE

    def _is_stuck(self, device: int, uplink: Uplink, since_s: float) -> bool:
        """Some devices lose their counter whenever they sleep, and some exports leave it out."""
        never_moved = uplink.counter == self._counter[device] == self._first[device] and uplink.counter <= 1
        joined_again = self._joined[device] or self._has_new_session(device, uplink)
        return bool(never_moved and not joined_again and since_s > _REPEATED_WITHIN_S)

    def _has_new_session(self, device: int, uplink: Uplink) -> bool:
        session = self._session.item(device)
        return bool(uplink.session and session and uplink.session != session)

    def _has_restarted(self, device: int, uplink: Uplink, later_s: float) -> bool:
        """For a counter that has not risen."""
        counter, last = uplink.counter, int(self._counter[device])
        if self._has_new_session(device, uplink):
            return True
        if self._joined[device]:
            return later_s >= 0 or counter < last / 2
        if later_s > _OUT_OF_TURN_S:
            return True
        if later_s < 0 or (self._is_unseen(device, last - counter) and counter > self._first[device]):
            return False
        return counter < last / 2 and (later_s > 0 or counter <= 1 or last - counter >= _WINDOW)

    def _is_near_former(self, device: int, counter: int) -> bool:
        """Whether it could be one of the last frames before the counter restarted."""
        former = int(self._former_counter[device])
        return former >= 0 and -_WINDOW < counter - former <= 2

    def _is_unseen(self, device: int, back: int) -> bool:
        return back < _WINDOW and not int(self._seen.item(device)) >> back & 1

    def _restart(self, device: int, uplink: Uplink, now_s: float) -> Arrival:
        former = int(self._counter[device])
        self._former_counter[device], self._first[device] = former, uplink.counter
        self._accept(device, uplink, now_s, _WINDOW)
        return Arrival(0, restarted=former >= 0)

    def _accept(self, device: int, uplink: Uplink, now_s: float, step: int) -> Arrival:
        self._seen[device] = (int(self._seen[device]) << min(step, _WINDOW) | 1) % (1 << _WINDOW)
        self._counter[device], self._session[device] = uplink.counter, uplink.session
        self.heard_at_s[device], self.stamp_s[device] = now_s, uplink.stamp_s or 0
        self._joined[device] = self._refused[device] = 0
        return Arrival(step - 1)

"""Works out from the sink's messages what is wrong with the sink or with a sensor's link, and logs it."""

from collections import Counter, deque

from aoi_adapters.bridge import frames, line
from aoi_adapters.bridge.roster import Entry
from aoi_adapters.logs import Throttle, log
from aoi_controller.plan import Plan

NRF52840_ANSWER_US = 800  # how long a sensor with our image waits: ANSWER_US in firmware/nrf52840/src/sensor.c
_ANSWER_ERROR_US = 60  # one step of the sink's clock, and one of the sensor's
# The sink has this long to reply to the bridge. Less would blame its firmware for a noisy line.
_REPLY_SLOTS = 5
_REPLY_S = 5.0
_QUIET_S = 30.0  # a sensor that is switched on searches at least three times in this time
# A sensor joins with one probe and one packet. Five such frames in a row show that it does not take the answers.
_MAX_JOINING_FRAMES = 5
_WEAK_MARGIN_DB = 6  # within this of the sensitivity, ordinary fading loses frames


class Diagnosis:
    """Tells a late answer, a wrong key, a wrong band and a weak signal apart, as far as the sink can see them."""

    def __init__(self, plan: Plan, has_key: bool, sink_max_dbm: int) -> None:
        self._plan, self._has_key, self._sink_max_dbm = plan, has_key, sink_max_dbm
        self._radios = {sensor.id: sensor.radio for sensor in plan.booked}
        self._throttle = Throttle()
        self._has_heard = False  # any sensor of the config
        self.restart()

    def restart(self) -> None:
        """A sink has begun to sweep, and it may be another board."""
        self._slots = 0
        self._has_held = self._has_reported = False
        self._answers_us: deque[int] = deque(maxlen=_MAX_JOINING_FRAMES)  # the newest
        self._joining_frames: Counter[str] = Counter()  # in a row, by sensor id

    def take_slot(self) -> None:
        self._slots += 1
        slot_s, has_limit = self._plan.timing.duration_s, self._sink_max_dbm != line.NO_LIMIT_DBM
        if self._slots >= _REPLY_SLOTS and not self._has_held:
            hint = "does its firmware call aoi_sink_secure?" if self._has_key else "check its serial_read"
            self._warn(f"the sink confirms no sensor; {hint}")
        elif self._slots >= max(_REPLY_SLOTS, _REPLY_S / slot_s) and has_limit and not self._has_reported:
            self._warn("the sink ignores max_power_dbm; flash it with this release's firmware")
        if not self._has_heard and (self._slots - 1) * slot_s < _QUIET_S <= self._slots * slot_s:
            log.info("the sink has heard no sensor yet; they are asleep, off or out of range", for_s=_QUIET_S)

    def take_held(self) -> None:
        self._has_held = True

    def take_report(self, report: line.RadioReport) -> None:
        self._has_reported = True
        if report.power_dbm > self._sink_max_dbm:
            self._warn("the sink has no level as low as max_power_dbm", power_dbm=report.power_dbm)
        if report.answer_us:
            if not self._answers_us:
                log.info("the sink is answering", answer_us=report.answer_us, power_dbm=report.power_dbm)
            self._answers_us.append(report.answer_us)

    def take_refusal(self, entry: Entry, heard: line.Heard, cause: str) -> None:
        self._has_heard = True
        self._warn("frame refused", sensor=entry.id, cause=cause, rssi_dbm=heard.rssi_dbm)

    def take_frame(self, entry: Entry, heard: line.Heard, frame: frames.Frame) -> None:
        """The sink has answered this frame."""
        self._has_heard = True
        if isinstance(frame, frames.Packet):
            if frame.tx_dbm > line.limit_dbm(self._radios[entry.id].max_power_dbm):
                event = "a sensor sends above max_power_dbm; provision it again, with this release's firmware"
                self._warn(event, sensor=entry.id, tx_dbm=frame.tx_dbm)
            if frame.tag or not entry.tag:  # it follows a booking, or has none to follow
                self._joining_frames[entry.id] = 0
                return
        self._joining_frames[entry.id] += 1
        if self._joining_frames[entry.id] >= _MAX_JOINING_FRAMES:
            answer_us = max(self._answers_us, default=None)
            self._warn(
                "a sensor is heard, but does not take the sink's answers",
                sensor=entry.id,
                cause=self._why_answers_fail(entry, heard.rssi_dbm, answer_us),
                answer_us=answer_us,
                rssi_dbm=heard.rssi_dbm,
            )

    def _why_answers_fail(self, entry: Entry, rssi_dbm: int, answer_us: int | None) -> str:
        if answer_us and answer_us > NRF52840_ANSWER_US - _ANSWER_ERROR_US:
            return f"the answer is late: the nRF52840 image waits {NRF52840_ANSWER_US} us for it"
        radio = self._radios[entry.id]
        # The path loses as much each way, but the sink may have a lower limit than the sensor.
        weaker_db = max(max(radio.levels_dbm, default=self._sink_max_dbm) - self._sink_max_dbm, 0)
        if rssi_dbm - weaker_db < radio.threshold_dbm + _WEAK_MARGIN_DB:
            return "the signal is weak: the sensor is at the edge of the sink's range"
        band = f"the board may have been provisioned for fewer than the config's {self._plan.subchannels} subchannels"
        if answer_us is None:
            return f"{band}, or the answer is late, which this sink has not reported"
        return f"{band}. If not, there is interference, or its firmware waits for less than answer_us"

    def _warn(self, event: str, **details: object) -> None:
        if self._throttle.allows(f"{event} {details.get('cause')}"):
            log.warning(event, **details)

"""The fleet's MQTT client. It knows of the controller only what the protocol tells it, as firmware would."""

import math
import time
from collections.abc import Iterator

import msgspec

from aoi_adapters.logs import Throttle, log
from aoi_adapters.mqtt import messages
from aoi_adapters.mqtt.access import Access
from aoi_adapters.mqtt.link import Link
from aoi_adapters.mqtt.topics import Topics, guest_id
from aoi_controller.events import Batch, Grant, Update
from aoi_simulator.world.fleet import Fleet

_TRUSTED_GAP_SLOTS = 1000  # a longer jump is a restarted controller, so the time that passed counts instead

_decode_beacon = msgspec.json.Decoder(messages.BeaconMessage).decode
_decode_command = msgspec.json.Decoder(messages.CommandMessage).decode


class FleetClient:
    def __init__(
        self,
        fleet: Fleet,
        cell: str,
        access: Access,
        *,
        slots: int | None = None,
        batched: bool = False,
        pace_s: float = 0.0,
    ) -> None:
        """It stops after `slots`. `pace_s` holds reports back, to slow a lockstep cell to a watchable speed."""
        self.fleet = fleet
        self.finished = False
        self._slots = math.inf if slots is None else slots
        self._topics = topics = Topics(cell)
        self._ids = fleet.plan.ids
        self._commands = {topics.command(self._ids[sensor]): sensor for sensor in fleet.played.tolist()}
        self._timing = fleet.plan.timing
        self._leads = self._timing.clock == "gateway"  # it numbers and starts the slots itself
        self._batched = batched or self._leads
        self._pace_s = self._timing.duration_s if self._leads else pace_s
        self._next_at = self._began_at = 0.0
        self._count = 0  # slots begun or skipped, when it leads
        self._beacon: int | None = None
        self._throttle = Throttle()
        name = guest_id("aoisim", cell)
        self.link = Link(access, name, [topics.slot, topics.command("+"), topics.schedule], self._on_message)

    def turn(self, timeout_s: float = 0.1) -> None:
        until = time.monotonic() + timeout_s
        self.link.turn(lambda: min(until, self._next_at) if self._has_work() else until)
        if self._has_work() and (now := time.monotonic()) >= self._next_at:
            self._next_at = max(self._next_at + self._pace_s, now + self._pace_s / 2)
            if self._leads:
                self._lead(now)
            else:
                self._follow(now)

    def _has_work(self) -> bool:
        return not self.finished and (self.link.ready if self._leads else self._beacon is not None)

    def _lead(self, now: float) -> None:
        number = self.fleet.gateway_slot(self._count)
        self._count += 1
        if number is not None:
            self._begin(number, self._count - self.fleet.slots, now)

    def _follow(self, now: float) -> None:
        slot, self._beacon = self._beacon, None
        if slot is None or slot == self.fleet.slot:
            return
        elapsed = 1 if self.fleet.slot is None else slot - self.fleet.slot
        if not 0 < elapsed <= _TRUSTED_GAP_SLOTS:
            elapsed = max(round((now - self._began_at) / self._timing.duration_s), 1)
        self._begin(slot, elapsed, now)

    def _begin(self, slot: int, elapsed: int, now: float) -> None:
        if self.fleet.slots >= self._slots:
            self.finished = True
            return
        self._began_at = now
        events = self.fleet.begin(slot, int(min(elapsed, self._slots - self.fleet.slots)))
        # Updates go first: once the reports are in, the controller decides.
        events.sort(key=lambda event: isinstance(event, Batch))
        self.link.publish(message for event in events for message in self._encode(event))

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained or self.finished:
            return
        try:
            if topic == self._topics.slot:
                self._beacon = _decode_beacon(payload).slot
            elif topic == self._topics.schedule:
                self.finished = self.fleet.slots >= self._slots
            elif (sensor := self._commands.get(topic)) is not None and (command := _decode_command(payload)).sample:
                update = self.fleet.obey(command.slot, Grant(sensor, command.subchannels, command.power_dbm))
                self.link.publish(self._encode(update) if update else ())
        except (ValueError, RecursionError) as error:
            if self._throttle.allows("malformed"):
                log.warning("message ignored", topic=topic, detail=str(error))

    def _encode(self, event: Batch | Update) -> Iterator[tuple[str, bytes]]:
        if isinstance(event, Update):
            outcome = {"lost": True} if event.lost else {"value": round(20 + math.sin(event.slot / 100), 3)}
            yield (self._topics.update(self._ids[event.sensor]), messages.encode({"slot": event.slot} | outcome))
            return
        # The encoder writes NaN, a gap, as null.
        reports = zip((self._ids[sensor] for sensor in event.sensors.tolist()), event.gain_db.tolist(), strict=True)
        if self._batched:
            entries = {sensor_id: messages.Measurement(gain_db=gain_db) for sensor_id, gain_db in reports}
            yield self._topics.batch, messages.encode(messages.BatchMessage(event.slot, entries))
            return
        for sensor_id, gain_db in reports:
            yield (
                self._topics.report(sensor_id),
                messages.encode(messages.ReportMessage(slot=event.slot, gain_db=gain_db)),
            )

"""The fleet's MQTT client. It knows of the controller only what the protocol tells it, as firmware would."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from itertools import pairwise

import msgspec

from aoi_adapters.errors import InputError
from aoi_adapters.logs import Throttle, log
from aoi_adapters.mqtt.access import Access
from aoi_adapters.mqtt.broker_connection import BrokerConnection
from aoi_adapters.mqtt.names import unique_client_id
from aoi_adapters.protocol import messages
from aoi_adapters.protocol.topics import Topics
from aoi_controller.events import Attempt, Batch, Booking, Grant, Update
from aoi_simulator.world.fleet import Fleet

_TRUSTED_GAP_SLOTS = 1000  # a longer jump is a restarted controller, so the time that passed counts instead
_FREE_RUNNING_LAG_SLOTS = 2  # how far it keeps behind its own clock, so that a slow beacon comes first

_decode_beacon = msgspec.json.Decoder(messages.BeaconMessage).decode
_decode_command = msgspec.json.Decoder(messages.CommandMessage).decode
_decode_booking = msgspec.json.Decoder(messages.BookingMessage).decode


class FleetClient:
    """Connects a fleet to a broker, and advances it as slots begin."""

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
        if fleet.faults.controller_down:
            raise InputError("the fault controller_down is for runs in memory; here, stop the daemon itself")
        self.fleet = fleet
        self.finished = False
        self._slots = math.inf if slots is None else slots
        self._topics = topics = Topics(cell)
        self._ids = fleet.plan.ids
        self._commands = {topics.command(self._ids[sensor]): sensor for sensor in fleet.played.tolist()}
        self._bookings = {topics.booking(self._ids[sensor]): sensor for sensor in fleet.played.tolist()}
        self._timing = fleet.plan.timing
        self._starts_slots = self._timing.clock == "gateway"  # it numbers and starts the slots itself
        self._batched = batched or self._starts_slots
        booked = len(fleet.plan.booked)
        # A lockstep slot with no reports waits for a batch. If a device plays a booked sensor, its gateway sends that.
        self._ends_slots = self._timing.clock == "lockstep" and 0 < booked == fleet.senders
        self._sends_empty = self._starts_slots or self._ends_slots or (batched and not booked)
        self._free_running, self._last_beacon = False, 0
        self._pace_s = self._timing.duration_s if self._starts_slots else pace_s
        self._next_at = self._began_at = 0.0
        self._count = 0  # slots begun or skipped, on the gateway clock
        self._beacon: int | None = None
        self._throttle = Throttle()
        name = unique_client_id("aoisim", cell)
        subscriptions = [topics.slot, topics.command("+"), topics.schedule]
        if fleet.senders:
            subscriptions.append(topics.booking("+"))
        self.connection = BrokerConnection(access, name, subscriptions, self._on_message)

    def turn(self, timeout_s: float = 0.1) -> None:
        until = time.monotonic() + timeout_s
        self.connection.turn(lambda: min(until, self._next_at) if self._has_work() else until)
        if self._has_work() and (now := time.monotonic()) >= self._next_at:
            self._next_at = max(self._next_at + self._pace_s, now + self._pace_s / 2)
            if self._starts_slots:
                self._start_slot(now)
            else:
                self._follow_beacon(now)
        elif self._timing.clock == "timer" and self.fleet.senders and self.fleet.slots and self._beacon is None:
            self._run_without_beacons(time.monotonic())

    def _has_work(self) -> bool:
        return not self.finished and (self.connection.ready if self._starts_slots else self._beacon is not None)

    def _start_slot(self, now: float) -> None:
        number = self.fleet.gateway_slot(self._count)
        self._count += 1
        if number is not None:
            self._begin(number, self._count - self.fleet.slots, now)
            if not self.fleet.awaits_commands:
                self._publish(self.fleet.end())

    def _follow_beacon(self, now: float) -> None:
        slot, self._beacon = self._beacon, None
        if slot is None or slot == self.fleet.slot:
            return
        elapsed = 1 if self.fleet.slot is None else slot - self.fleet.slot
        by_clock = max(round((now - self._began_at) / self._timing.duration_s), 1)
        if self._free_running and -_TRUSTED_GAP_SLOTS <= elapsed < 0 < slot - self._last_beacon:
            return  # held up on the way, and its slot has been played without it
        if not 0 < elapsed <= (by_clock + _FREE_RUNNING_LAG_SLOTS if self._free_running else _TRUSTED_GAP_SLOTS):
            elapsed = by_clock
        self._free_running, self._last_beacon = False, slot
        self._begin(slot, elapsed, now)

    def _run_without_beacons(self, now: float) -> None:
        """The beacons have stopped. Booked sensors carry on, and the gateway counts the slots by its own clock."""
        duration_s = self._timing.duration_s
        elapsed = int((now - self._began_at) / duration_s) - _FREE_RUNNING_LAG_SLOTS
        if elapsed > 0:
            self._free_running = True
            self._begin((self.fleet.slot or 0) + elapsed, elapsed, self._began_at + elapsed * duration_s)

    def _begin(self, slot: int, elapsed: int, now: float) -> None:
        if self.fleet.slots >= self._slots:
            self.finished = True
            return
        self._began_at = now
        events = self.fleet.begin(slot, int(min(elapsed, self._slots - self.fleet.slots)))
        self._publish(event for event in events if isinstance(event, Update) or not self._free_running)

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        try:
            if (sensor := self._bookings.get(topic)) is not None:
                self.fleet.book(sensor, _booking(sensor, payload) if payload else None)
            elif retained or self.finished:
                return
            elif topic == self._topics.slot:
                self._beacon = _decode_beacon(payload).slot
            elif topic == self._topics.schedule:
                if self.fleet.senders and _decode_beacon(payload).slot == self.fleet.slot:
                    self._publish(self.fleet.end())
                self.finished = self.fleet.slots >= self._slots
            elif (sensor := self._commands.get(topic)) is not None and (command := _decode_command(payload)).sample:
                grant = Grant(sensor, command.subchannels, command.power_dbm, command.wake_slot)
                self._publish(filter(None, [self.fleet.obey(command.slot, grant)]))
        except (ValueError, RecursionError) as error:
            if self._throttle.allows("malformed"):
                log.warning("message ignored", topic=topic, detail=str(error))

    def _publish(self, events: Iterable[Batch | Update]) -> None:
        self.connection.publish([message for event in events for message in self._encode(event)])

    def _encode(self, event: Batch | Update) -> Iterator[tuple[str, bytes]]:
        if isinstance(event, Update):
            outcome = {"lost": True} if event.lost else {"value": round(20 + math.sin(event.slot / 100), 3)}
            seen = asdict(event.reception) if event.reception else {}
            update = {"slot": event.slot} | outcome | {key: value for key, value in seen.items() if value is not None}
            yield self._topics.update(self._ids[event.sensor]), messages.encode(update)
            return
        # The encoder writes NaN, a gap, as null.
        reports = zip((self._ids[sensor] for sensor in event.sensors.tolist()), event.gain_db.tolist(), strict=True)
        if self._batched if len(event.sensors) else self._sends_empty:
            entries = {sensor_id: messages.Measurement(gain_db=gain_db) for sensor_id, gain_db in reports}
            yield self._topics.batch, messages.encode(messages.BatchMessage(event.slot, entries))
            return
        for sensor_id, gain_db in reports:
            yield (
                self._topics.report(sensor_id),
                messages.encode(messages.ReportMessage(slot=event.slot, gain_db=gain_db)),
            )


def _booking(sensor: int, payload: bytes) -> Booking:
    message = _decode_booking(payload)
    attempts = tuple(Attempt(one.after_slots, one.subchannel, one.power_dbm) for one in message.attempts)
    after_slots = [attempt.after_slots for attempt in attempts]
    if not attempts or any(earlier >= later for earlier, later in pairwise([-1, *after_slots, message.every_slots])):
        raise ValueError("after_slots must rise strictly, and stay below every_slots")
    return Booking(sensor, message.booking, message.slot, message.every_slots, message.resample, attempts)

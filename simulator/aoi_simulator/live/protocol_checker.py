"""Finds how real sensors break the protocol, from the messages of their cell. It has no I/O."""

from collections import Counter
from collections.abc import Collection

import msgspec

from aoi_adapters.errors import quoted
from aoi_adapters.protocol.inbox import Inbox
from aoi_adapters.protocol.lenient_json import UNDECODABLE
from aoi_adapters.protocol.messages import BeaconMessage, BookingMessage, CommandMessage
from aoi_adapters.protocol.topics import Topics
from aoi_controller.events import Batch, Reception, Report, Update
from aoi_controller.plan import Plan

_MAX_POWER_ERROR_DB = 1.0  # a radio may round a booked power to a level of its own
_MIN_SLOTS_UNHEARD = 3  # before a sensor that never reports is named: it may have connected after a beacon
_MIN_SLEEPS_MISSED = 3  # a sensor rightly stays awake when an acknowledgement is lost, but not every time


class _Sensor:
    """What one real sensor has been told, and what it has sent."""

    def __init__(self, sensor_id: str, is_booked: bool) -> None:
        self.id, self.is_booked = sensor_id, is_booked
        self.reported_slot: int | None = None
        self.commands: dict[int, CommandMessage] = {}  # by slot
        self.unanswered: set[int] = set()
        self.bookings: dict[int, BookingMessage] = {}  # by number
        self.asleep = range(0)
        self.sleeps_ordered = self.sleeps_missed = 0


class ProtocolChecker:
    """Is given every message of `subscriptions`, in the broker's order."""

    def __init__(self, plan: Plan, cell: str, real: Collection[str]) -> None:
        self._topics = topics = Topics(cell)
        self.subscriptions = [topics.slot, topics.schedule, topics.command("+"), topics.booking("+")]
        self.subscriptions += [topics.batch, topics.report("+"), topics.update("+")]
        self._timing = plan.timing
        self._sensors = {
            number: _Sensor(one.id, one.kind.is_booked) for number, one in enumerate(plan.sensors) if one.id in real
        }
        self._by_command_topic = {topics.command(one.id): one for one in self._sensors.values()}
        self._by_booking_topic = {topics.booking(one.id): one for one in self._sensors.values()}
        booked = [one.id for one in self._sensors.values() if one.is_booked]
        self._inbox = Inbox(topics, plan.ids, plan.subchannels, self._rejected, booked)
        self._slot = self._solved_slot = -1
        self._slots = 0
        self._counts: Counter[tuple[str, str]] = Counter()  # by sensor and fault
        self._first: dict[tuple[str, str], str] = {}

    def violations(self) -> list[str]:
        """One line for each sensor and kind of fault, with its first case."""
        lines = [_line(*key, count, self._first[key]) for key, count in self._counts.items()]
        # In lockstep the controller has already waited for the update, and it may come one slot later still.
        wait_slots = 1 if self._timing.clock == "lockstep" else max(self._timing.update_timeout_slots, 1)
        for sensor in self._sensors.values():
            if ignored := sorted(slot for slot in sensor.unanswered if self._slot - slot > wait_slots):
                lines.append(_line(sensor.id, "sent no update for a command", len(ignored), f"in slot {ignored[0]}"))
            if not sensor.is_booked and sensor.reported_slot is None and self._slots >= _MIN_SLOTS_UNHEARD:
                lines.append(f"{sensor.id}: sent no usable report in {self._slots} slots")
            if sensor.sleeps_missed >= max(sensor.sleeps_ordered - 1, _MIN_SLEEPS_MISSED):
                lines.append(f"{sensor.id}: never slept until its wake_slot, in {sensor.sleeps_missed} chances")
        return lines

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        try:
            if topic in (self._topics.slot, self._topics.schedule):
                self._begin(msgspec.json.decode(payload, type=BeaconMessage).slot)
                if topic == self._topics.schedule:
                    self._solved_slot = self._slot
            elif sensor := self._by_command_topic.get(topic):
                command = msgspec.json.decode(payload, type=CommandMessage)
                sensor.commands[command.slot] = command
                sensor.unanswered.add(command.slot)
            elif sensor := self._by_booking_topic.get(topic):
                booking = msgspec.json.decode(payload, type=BookingMessage)
                sensor.bookings[booking.booking] = booking
            elif not topic.startswith((self._topics.command(""), self._topics.booking(""))):
                self._check(self._inbox.read(topic, payload, retained))
        except UNDECODABLE:
            pass  # such as the empty payload that withdraws a booking

    def _begin(self, slot: int) -> None:
        if slot != self._slot:
            self._slot = slot
            self._slots += 1
            self._inbox.refill()

    def _check(self, event: Report | Batch | Update | None) -> None:
        if isinstance(event, Batch):
            if self._timing.clock == "gateway":
                self._begin(event.slot)
            for number in self._sensors.keys() & event.sensors.tolist():
                self._check_report(self._sensors[number], event.slot)
        elif event and (sensor := self._sensors.get(event.sensor)):
            if isinstance(event, Report):
                self._check_report(sensor, event.slot)
            else:
                self._check_update(sensor, event)

    def _check_report(self, sensor: _Sensor, slot: int) -> None:
        case, reuse_slots = f"for slot {slot}, in slot {self._slot}", self._timing.report_reuse_slots
        if slot > self._slot:
            self._add(sensor.id, "sent a report for a future slot", case)
        elif slot == sensor.reported_slot:
            self._add(sensor.id, "sent a duplicate report", case)
        else:
            sensor.reported_slot = slot
            if slot + reuse_slots < self._slot or (slot == self._solved_slot and not reuse_slots):
                self._add(sensor.id, "sent a late report, after its slot was solved", case)
            if slot in sensor.asleep:
                sensor.sleeps_missed, sensor.asleep = sensor.sleeps_missed + 1, range(0)

    def _check_update(self, sensor: _Sensor, update: Update) -> None:
        case = f"for slot {update.slot}, in slot {self._slot}"
        if update.slot > self._slot:
            self._add(sensor.id, "sent an update for a future slot", case)
        elif update.reception:
            if fault := _departure_from_booking(sensor, update.slot, update.reception):
                self._add(sensor.id, "did not follow its booking", f"in slot {update.slot}: {fault}")
        elif not (command := sensor.commands.get(update.slot)):
            self._add(sensor.id, "sent an update without a command for that slot", case)
        elif update.slot in sensor.unanswered:
            sensor.unanswered.remove(update.slot)
            if not update.lost and (asleep := range(update.slot + 1, command.wake_slot or 0)):
                sensor.sleeps_ordered, sensor.asleep = sensor.sleeps_ordered + 1, asleep

    def _rejected(self, reason: str, topic: str, detail: str) -> None:
        if reason != "no_reading":  # which is how a radio says that it has none
            sender = "the gateway" if topic == self._topics.batch else topic.rpartition("/")[2]
            name = sender if sender.isprintable() else quoted(sender)
            self._add(name, f"sent a message that is rejected as {reason}", f"on {quoted(topic, 200)}: {detail}")

    def _add(self, sender: str, fault: str, case: str) -> None:
        self._counts[sender, fault] += 1
        self._first.setdefault((sender, fault), case)


def _departure_from_booking(sensor: _Sensor, slot: int, seen: Reception) -> str | None:
    if seen.booking is None or seen.attempt is None:  # a joiner
        return None
    if not (booking := sensor.bookings.get(seen.booking)) or seen.attempt >= len(booking.attempts):
        return f"it was given no booking {seen.booking} with an attempt {seen.attempt}"
    attempt = booking.attempts[seen.attempt]
    sampled_in = attempt if booking.resample else booking.attempts[0]
    if (slot - booking.slot - sampled_in.after_slots) % booking.every_slots:
        return f"attempt {seen.attempt} of booking {seen.booking} takes no sample in that slot"
    if seen.subchannel not in (None, attempt.subchannel):
        return f"subchannel {seen.subchannel}, where {attempt.subchannel} was booked"
    if seen.tx_dbm is not None and abs(seen.tx_dbm - attempt.power_dbm) > _MAX_POWER_ERROR_DB:
        return f"{seen.tx_dbm:g} dBm, where {attempt.power_dbm:g} was booked"
    return None


def _line(sender: str, fault: str, count: int, first_case: str) -> str:
    return f"{sender}: {fault}, {'once' if count == 1 else f'{count} times, first'} {first_case}"

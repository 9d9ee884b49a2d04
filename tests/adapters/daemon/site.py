"""The daemon's drivers, state directory and views on a machine whose clocks the test sets, with sensors to match.

Beside them it keeps its own record, which is only lists: when each sample was taken, when each sensor was heard, and
the breaks. It shares no code with the product's model of time.
"""

import json
import math
import time
from dataclasses import dataclass, field, replace
from pathlib import Path

from aoi_adapters.config import parse_config
from aoi_adapters.daemon import lorawan_driver, protocol_driver, slot_driver
from aoi_adapters.monitoring.metrics import Metrics
from aoi_adapters.state import wall_clock
from aoi_adapters.state.checkpointer import Checkpointer
from aoi_adapters.state.store import Store
from aoi_controller.cell import Cell
from tests import lorawan

LIMIT_SLOTS = 10
PERIOD_SLOTS = 2 * LIMIT_SLOTS - 1
TIMEOUT_SLOTS = 3 * LIMIT_SLOTS
CHECKPOINT_SLOTS = 25
EPOCH_S = 1_800_000_000
UPTIME_S = 40  # when the daemon starts
BACKLOG = 3  # messages that a socket still holds when the broker gives up on a client that does not read
IDS = ("24e1240000000001", "24e1240000000002")
ABSENT = "24e1240000000003"  # never heard, so a lockstep slot waits out its time, and keeps step with the clock


@dataclass
class Sensor:
    """A sensor's firmware, and the record of what the controller has had from it."""

    id: str
    sends: str = "data"  # or "empty frames", or "nothing"
    wakes_at: float = 0.0
    booking: dict | None = None
    frames: int = 0
    samples: list[float] = field(default_factory=list)
    heard: list[float] = field(default_factory=list)
    unread_s: dict[float, float] = field(default_factory=dict)  # by sample: for how long the loop had stood still
    clock_error_s: float = 0.0  # with which its newest sample was dated
    before_reboot: bool = False
    age_is_known: bool = True


class Connection:
    """Stands in for a `BrokerConnection`."""

    evicted = has_unread = False

    def __init__(self, site, access, client_id, subscriptions, on_message, on_ready=lambda: None, **more):
        self.access, self.ready, self.inbox = access, False, []
        self._site, self._on_message, self._on_ready = site, on_message, on_ready

    def turn(self, deadline):
        inbox, self.inbox = self.inbox, []
        for topic, payload in inbox:
            self._on_message(topic, json.dumps(payload).encode(), False)
        was_ready, self.ready = self.ready, self._site.has_broker
        if self.ready and not was_ready:
            self._on_ready()

    def publish(self, messages, retain=False):
        if self.ready:
            self._site.outbox += [(topic.split("/", 2)[2], payload) for topic, payload in messages]
        return self.ready

    def close(self):
        self.ready = False


class Site:
    def __init__(self, folder, monkeypatch, wakes, clock, limit_s):
        self.folder, self.wakes, self.clock, self.slot_s = folder, wakes, clock, limit_s / LIMIT_SLOTS
        self.now, self.booted_at, self.clock_error_s = 0.0, -UPTIME_S, 0.0
        self.has_broker = self.has_radio = self.loop_turns = True
        self.sensors = [Sensor(one, wakes_at=7 * self.slot_s * place) for place, one in enumerate(IDS)]
        self.breaks, self.outbox, self.commands = [], [], []
        self._bookings, self._slot, self._slot_began_at = {}, None, 0.0
        self._next_tick_at, self._names, self._writing = 0.0, 0, None
        for name in ("monotonic", "clock_gettime"):
            monkeypatch.setattr(time, name, lambda *clock: self.now - self.booted_at)
        monkeypatch.setattr(time, "time", lambda: EPOCH_S + self.now + self.clock_error_s)
        monkeypatch.setattr("os.fsync", lambda file: None)
        for module in (slot_driver, lorawan_driver):
            monkeypatch.setattr(module, "BrokerConnection", lambda *given, **more: Connection(self, *given, **more))
        self._patch_the_machine(monkeypatch)
        self._start()

    def close(self):
        self._store.__exit__()

    def run(self, slots):
        """The loop turns twice in each slot."""
        end = self.now + slots * self.slot_s
        while self._next_tick_at <= end:
            self._pass_time(self._next_tick_at)
            self._next_tick_at += self.slot_s / 2
            self._tick()
        self._pass_time(end)
        self.turn()

    def set_broker(self, is_up):
        self.has_broker = is_up
        self.turn()

    def set_loop(self, turns):
        self.loop_turns, self._stopped_at = turns, self.now
        self.turn()

    def reload(self, rename=False):
        self._names += rename
        config = self._config()
        self.driver.switch(config, config.access(), Cell(config.plan), reconnect=False)

    def restart(self, down_slots, crash=False, reboot_with=None):
        """`reboot_with` is "a clock", "the time it stopped" or "1970"."""
        if crash:
            self._forget_what_was_not_saved()
        else:
            self._checkpointer.close(self.driver.cell)
        self.close()
        stopped_at, down_s = self.now, down_slots * self.slot_s
        self.now += down_s + math.ceil(UPTIME_S / self.slot_s) * self.slot_s * bool(reboot_with)
        self._next_tick_at += self.now - stopped_at
        self.breaks.append((stopped_at, self.now))
        if reboot_with:
            self.booted_at = self.now - UPTIME_S
            restored_s = self.clock_error_s + stopped_at - self.booted_at
            errors_s = {"a clock": 0, "the time it stopped": restored_s, "1970": -EPOCH_S - self.booted_at}
            self.clock_error_s = errors_s[reboot_with]
            for sensor in self.sensors:
                sensor.before_reboot, sensor.age_is_known = True, not self.clock_error_s
        self._start()

    def set_clock(self):
        self.clock_error_s = 0.0
        self._note_right_clock()
        self.turn()

    def silence_s(self, sensor):
        """The time in which the cell has listened since it last heard the sensor."""
        silence_s, since = 0.0, sensor.heard[-1] if sensor.heard else 0.0
        for began, ended in sorted(self.breaks):
            silence_s, since = silence_s + max(began - since, 0), max(since, ended)
        return silence_s + self.now - since

    def turn(self):
        """Until neither the daemon nor the sensors have more to say."""
        while self.loop_turns:
            self._turn_once()
            outbox, self.outbox = self.outbox, []
            for topic, payload in outbox:
                self._hear(topic, payload)
            if not outbox:
                return

    def _patch_the_machine(self, monkeypatch):
        monkeypatch.setattr(wall_clock, "_boot_id", lambda: f"at {self.booted_at}")
        monkeypatch.setattr(wall_clock, "_SYNCHRONIZED", self.folder / "never")
        monkeypatch.setattr(protocol_driver, "_STOPPED_AFTER_S", self.slot_s)

    def _turn_once(self):
        self.driver.turn(time.monotonic())
        self.driver.review_clock()
        self._save_if_due()

    def _save_if_due(self):
        self._checkpointer.checkpoint_if_due(self.driver.cell, CHECKPOINT_SLOTS * self.slot_s, time.monotonic())
        if (writing := self._checkpointer._writing) not in (None, self._writing):
            self._writing, self._saved_at = writing, self.now
            self._saved = [replace(one, samples=[*one.samples], heard=[*one.heard]) for one in self.sensors]
            writing.result()

    def _config(self):
        sensors = [{"id": one, "max_mean_age_s": LIMIT_SLOTS * self.slot_s} for one in (*IDS, ABSENT)]
        sensors[-1]["name"] = f"renamed {self._names} times"
        settings = {"cell": "c", "mqtt": {"url": "mqtt://127.0.0.1:1"}, "sensors": sensors}
        if self.wakes == "on_interval":
            settings["lorawan"] = {"server": "chirpstack", "application": lorawan.APPLICATION}
            settings["slot"] = {"offline_after_slots": round(TIMEOUT_SLOTS * self.slot_s / 0.1)}
        else:
            sensors[-1]["wakes"] = "every_slot"
            settings["radio"] = {"profile": "nrf52840", "subchannels": 4, "packet_bytes": 20, "wakes": self.wakes}
            settings["slot"] = {"clock": self.clock, "duration_s": self.slot_s, "offline_after_slots": TIMEOUT_SLOTS}
        return parse_config(json.dumps(settings), Path("cell.yaml"))

    def _start(self):
        self._store, self.metrics, config = Store(self.folder).__enter__(), Metrics(), self._config()
        self._checkpointer = Checkpointer(self._store)
        kind = lorawan_driver.LorawanDriver if self.wakes == "on_interval" else slot_driver.SlotDriver
        self.driver = kind(config, config.access(), self._checkpointer, self.metrics)
        self.turn()

    def _forget_what_was_not_saved(self):
        self.breaks.append((self._saved_at, self.now))
        for sensor, saved in zip(self.sensors, self._saved, strict=True):
            for name in ("samples", "heard", "clock_error_s", "before_reboot", "age_is_known"):
                setattr(sensor, name, getattr(saved, name))
        if not self.clock_error_s:
            self._note_right_clock()

    def _note_right_clock(self):
        for sensor in self.sensors:
            sensor.clock_error_s *= sensor.before_reboot
            sensor.age_is_known = True

    def _pass_time(self, until):
        if not (self.has_broker and self.loop_turns and (self.has_radio or self.clock != "gateway")):
            self.breaks.append((self.now, until))
        self.now = until

    def _tick(self):
        number = self.now / self.slot_s
        if self.wakes == "on_interval":
            for sensor in self.sensors:
                self._uplink(sensor)
        elif self.clock == "gateway" and self.has_radio and number % 1 < 0.5:
            self._begin_slot(int(number))
        self.turn()

    def _send(self, topic, payload):
        """Returns whether the daemon will get it."""
        inbox = self.driver.connection.inbox
        if arrives := self.has_broker and self.has_radio and (self.loop_turns or len(inbox) < BACKLOG):
            inbox.append((topic, payload))
        return arrives

    def _sampled(self, sensor, at):
        sensor.samples.append(at)
        if not self.loop_turns:
            sensor.unread_s[at] = at - self._stopped_at
        sensor.heard.append(at)
        sensor.clock_error_s, sensor.before_reboot, sensor.age_is_known = self.clock_error_s, False, True

    def _uplink(self, sensor):
        interval_s = 15 * self.slot_s
        if self.now < sensor.wakes_at:
            return
        due = 1 + int((self.now - sensor.wakes_at) / interval_s)
        is_on_time = (self.now - sensor.wakes_at) % interval_s < self.slot_s / 2
        sensor.frames, sensor.wakes_at = sensor.frames + due, sensor.wakes_at + due * interval_s
        empty = {} if sensor.sends == "data" else {"data": "", "fPort": 0}
        event = lorawan.chirpstack_uplink(sensor.frames, self.now, sensor.id, **empty)
        if is_on_time and sensor.sends != "nothing" and self._send(*event) and not empty:
            self._sampled(sensor, self.now)

    def _hear(self, topic, payload):
        if topic == "slot":
            self._begin_slot(json.loads(payload)["slot"])
        elif topic.startswith("booking/"):
            self.commands.append((self.now, topic, payload))
            self._bookings[topic.removeprefix("booking/")] = json.loads(payload)
        elif topic == "schedule":
            self.commands.append((self.now, topic, payload))
            schedule = json.loads(payload)
            for sensor in self.sensors if schedule["slot"] == self._slot else []:
                if (grant := schedule["grants"].get(sensor.id)) and sensor.sends == "data":
                    sleep_slots = grant.get("wake_slot", schedule["slot"]) - schedule["slot"]
                    if self._send(f"aoi/c/update/{sensor.id}", {"slot": schedule["slot"]}):
                        self._sampled(sensor, self._slot_began_at)
                        sensor.wakes_at = self._slot_began_at + sleep_slots * self.slot_s

    def _begin_slot(self, number):
        self._slot, self._slot_began_at = number, self.now
        alive = [sensor for sensor in self.sensors if sensor.sends == "data"]
        awake = [sensor for sensor in alive if self.wakes != "to_send" and self.now >= sensor.wakes_at]
        if self._send("aoi/c/csi", {"slot": number, "sensors": {one.id: {"gain_db": [-60] * 4} for one in awake}}):
            for sensor in awake:
                sensor.heard.append(self.now)
        for sensor in alive if self.wakes == "to_send" else []:
            booking, update = sensor.booking, {"slot": number, "subchannel": 0, "tx_dbm": 8, "rssi_dbm": -52}
            if booking and (number - booking["slot"]) % booking["every_slots"]:
                continue
            update |= {"booking": booking["booking"], "attempt": 0} if booking else {}
            if self._send(f"aoi/c/update/{sensor.id}", update):
                self._sampled(sensor, self.now)
                sensor.booking = self._bookings.get(sensor.id)

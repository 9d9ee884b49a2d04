"""LoRaWAN devices in memory: left as they are, steered, and at the best fixed interval in hindsight."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from msgspec import structs

from aoi_adapters.config import schema
from aoi_adapters.config.lorawan import application_of, models_of, plan_of
from aoi_adapters.survey.history import History, mean_age_s
from aoi_controller.accounting.freshness import Elapsed
from aoi_controller.accounting.health_monitor import Health
from aoi_controller.arrays import Floats
from aoi_controller.cell import Cell
from aoi_controller.groups.lorawan.interval_chooser import MAX_DEVICE_STALE_SHARE
from aoi_controller.plan import Plan
from aoi_controller.readings import Reading
from aoi_simulator.world.class_a import ClassADevice, Habits
from aoi_simulator.world.faults import Faults
from aoi_simulator.world.network_server import NetworkServer

DAY_S = 86400.0
_USUAL_DAYS = 30
_USUAL_BUDGET = 2
_USUAL_MODEL = "milesight-em300"
_EPOCH_S = 1.7e9
_MIN_ASLEEP_SHARE = 0.05  # of the time; a timer that is late now and then stays below it
_FIXED_STEP = 0.005  # the share by which the fixed intervals that are tried differ; finer is slower


@dataclass(frozen=True)
class Outcome:
    """One device's age, uplinks and downlinks over a trial."""

    limit_s: float
    mean_age_s: float
    uplinks_per_day: float
    interval_s: float | None  # at the end; None if it has no steady one
    days: float
    peak_age_s: float
    peak_age_slots: int
    stale_slots: int  # past its deadline
    stale_share: float
    keeps_deadline: bool  # also if it is given none
    downlinks: int = 0
    most_downlinks_in_a_day: int = 0
    flags: list[str] = field(default_factory=list)  # what the controller said of it at any time


@dataclass(frozen=True, kw_only=True)
class Recorded(Outcome):
    """What a trace shows of a device, with nothing simulated."""

    uplinks: int
    sample_loss: float | None  # None if its counter does not say


@dataclass(frozen=True)
class Trial:
    """One device of a config, with its losses and faults. Devices do not affect each other, so each is played alone."""

    settings: schema.Settings
    sensor: schema.Sensor
    history: History | None = None
    faults: Faults = field(default_factory=Faults)
    seed: int = 0
    days: float | None = None  # None: as long as its history
    habits: Habits = field(default_factory=Habits)

    @property
    def lorawan(self) -> schema.Lorawan:
        assert self.settings.lorawan is not None
        return self.settings.lorawan

    @property
    def duration_s(self) -> float:
        return self.history.duration_s if self.history and not self.days else (self.days or _USUAL_DAYS) * DAY_S

    def cell(self) -> Cell:
        return Cell(plan_of(structs.replace(self.settings, sensors=[self.sensor]), self.lorawan))

    def device(self) -> ClassADevice:
        model = models_of(self.lorawan).get((self.sensor.model or "").lower())
        sensor = self.cell().plan.sensors[0]
        return ClassADevice(sensor, self.settings.slot_s, model, self.history, self.faults, self.habits, self.seed)

    def with_budget(self, downlinks_per_day: int) -> "Trial":
        lorawan = structs.replace(self.lorawan, downlinks_per_day=downlinks_per_day, restore_intervals=False)
        sensor = structs.replace(self.sensor, model=self.sensor.model or _USUAL_MODEL)
        return replace(self, settings=structs.replace(self.settings, lorawan=lorawan), sensor=sensor)


def compare(trial: Trial) -> dict[str, Outcome]:
    """A device with no model is given a usual one, and its steered outcome is flagged `needs_model`."""
    steered = trial.with_budget(trial.lorawan.downlinks_per_day or _USUAL_BUDGET)
    as_it_is = recorded(trial, trial.history) if trial.history else play(trial.with_budget(0))
    if as_it_is.interval_s is None:  # such a device is never steered, so it stays as it is
        return {"as_it_is": as_it_is, "steered": as_it_is}
    outcome = play(steered)
    if not trial.sensor.model:
        outcome = replace(outcome, flags=[*outcome.flags, "needs_model"])
    outcomes = {"as_it_is": as_it_is, "steered": outcome}
    return outcomes | ({"best_fixed": best} if (best := best_fixed(steered)) else {})


def recorded(trial: Trial, history: History) -> Recorded:
    sent = (len(history.heard_at_s) - 1) / (1 - (history.sample_loss or 0))
    outcome = _outcome(trial.device(), history.heard_at_s, history.duration_s, sent, history.interval_s)
    remarks = {
        "no_steady_interval": history.interval_s is None,
        "over_limit": outcome.mean_age_s > outcome.limit_s,
        "rejoined": history.rejoins,
        "sleeps": history.asleep_share > _MIN_ASLEEP_SHARE,
        "slow_rate": history.spare_snr_db is not None,
    }
    flags = [flag for flag, holds in remarks.items() if holds]
    return Recorded(**vars(replace(outcome, flags=flags)), uplinks=history.uplinks, sample_loss=history.sample_loss)


def play(trial: Trial) -> Outcome:
    """The daemon's own cell and the server's own JSON, with no broker between them."""
    cell, device = trial.cell(), trial.device()
    server = NetworkServer(trial.lorawan, [device], _EPOCH_S)
    application = application_of(trial.lorawan, [trial.sensor], cell.plan.ids, _never_rejected)
    devices, flags = cell.lorawan, set()
    assert devices is not None
    accounting = cell.scheduler.accounting
    cell.poll(0.0)
    while (now := server.next_at_s) < trial.duration_s:
        cell.poll(now)
        cell.catch_up()
        flags.add(Health(accounting.health_monitor.health(Elapsed())[0]).name.lower())
        flags.add("over_limit" if accounting.age_tracker.over_limit()[0] else "ok")
        for event in server.step():
            if (message := application.read(*event)) and (notice := application.notice_of(message)):
                cell.receive(notice, now)
                for request in devices.take_requests():
                    server.command(*application.command(request, message, _EPOCH_S + now))
    flags.add("rejoined" if devices.readings()[Reading.REJOINS][0] else "ok")
    return replace(outcome_of(device, trial.duration_s), flags=sorted(flags - {"ok"}))


def outcome_of(device: ClassADevice, duration_s: float) -> Outcome:
    """By what happened on the air, whatever the controller believes."""
    sent_at_s = np.array(device.downlinks_at_s)
    in_a_day = sent_at_s.searchsorted(sent_at_s + DAY_S, side="right") - np.arange(len(sent_at_s))
    outcome = _outcome(device, np.array(device.heard_at_s), duration_s, device.frames_sent, device.interval_s)
    return replace(outcome, downlinks=len(sent_at_s), most_downlinks_in_a_day=int(in_a_day.max(initial=0)))


def best_fixed(trial: Trial) -> Outcome | None:
    """The longest interval that would have kept the limit and the deadline, had it been set from the start, if any."""
    device, duration_s = trial.device(), trial.duration_s
    steering, rng = device.sensor.steering, np.random.default_rng(trial.seed)
    assert steering is not None
    awake_s = duration_s * (1 - (trial.history.asleep_share if trial.history else 0))
    interval_s = min(2 * device.limit_s, steering.most_s)
    while interval_s >= steering.least_s:
        times_s = np.arange(0, duration_s, interval_s)
        heard = rng.random(len(times_s)) >= trial.faults.update_loss
        if trial.history:
            heard &= trial.history.hears(times_s)
        for first, end in trial.faults.outages(device.id):
            heard &= (times_s < first * device.slot_s) | (times_s >= end * device.slot_s)
        outcome = _outcome(device, times_s[heard], duration_s, awake_s / interval_s, interval_s)
        if outcome.mean_age_s <= outcome.limit_s and outcome.keeps_deadline:
            return outcome
        interval_s *= 1 - _FIXED_STEP
    return None


def _outcome(
    device: ClassADevice, heard_at_s: Floats, duration_s: float, frames_sent: float, interval_s: float | None
) -> Outcome:
    """If its samples arrived at these times, from an age of 0 at time 0."""
    gaps_s, days = np.diff(heard_at_s, prepend=0, append=duration_s), duration_s / DAY_S
    deadline_s = Plan((device.sensor,)).max_age_slots.item() * device.slot_s
    peak_s, stale_s = float(gaps_s.max()), float(np.maximum(gaps_s - deadline_s, 0).sum())
    return Outcome(
        device.limit_s,
        mean_age_s(heard_at_s, duration_s),
        frames_sent / days,
        interval_s,
        days,
        peak_age_s=peak_s,
        peak_age_slots=math.ceil(peak_s / device.slot_s),
        stale_slots=round(stale_s / device.slot_s),
        stale_share=stale_s / duration_s,
        keeps_deadline=not device.sensor.max_age_slots or stale_s <= MAX_DEVICE_STALE_SHARE * duration_s,
    )


def _never_rejected(reason: str, topic: str, detail: str) -> None:
    raise AssertionError(f"the simulated server's event on {topic} was rejected as {reason}: {detail}")

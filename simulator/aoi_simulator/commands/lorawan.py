"""What `run`, `compare` and `fleet` do with a config of LoRaWAN devices."""

import contextlib
import threading
import time
from pathlib import Path

from msgspec import structs

from aoi_adapters.cli import terminal
from aoi_adapters.config import Config, schema
from aoi_adapters.config.lorawan import applications_of
from aoi_adapters.config.watch_rules import entry_under, rule_for
from aoi_adapters.errors import InputError, quoted
from aoi_adapters.lorawan.servers.server import dev_eui_of, device_key, plain_application, preferred_id
from aoi_adapters.mqtt.access import Access
from aoi_adapters.mqtt.broker_connection import BrokerConnection
from aoi_adapters.mqtt.names import unique_client_id
from aoi_adapters.survey.survey import Device
from aoi_adapters.units import span
from aoi_simulator import output, tables
from aoi_simulator.studies import steering
from aoi_simulator.studies.steering import DAY_S, Outcome, Trial
from aoi_simulator.traces.frames import Traced, histories_of, read_traced
from aoi_simulator.world.faults import Faults
from aoi_simulator.world.network_server import NetworkServer

NO_CHANNEL = "does not go with LoRaWAN devices, whose losses come from --trace or --fault"
_FAULTS = ("update_loss", "downlink_loss", "reboot", "dead", "deaf")
# The network that is played for a config that watches all devices and lists none.
_MADE_UP_NAMES = ("Cold store 1", "Cold store 2", "Greenhouse", "Grain silo", "Milking parlour", "Pump house")
_MADE_UP_EUI = "02000000000000{:02x}"  # from the range that is never given to a maker
_FIRST_UPLINKS_APART_S = 0.5  # in real time, so that someone who tries it need not wait ten minutes
_MAX_DAYS = 3650
_AGE_TOLERANCE = 1.02  # a mean age further above its limit is shown in yellow
_NOTES = {
    "unreachable": "Unreachable: at some time, no interval that it may be asked for could keep its limit or deadline.",
    "needs_model": "With a model: what steering would do if the device were listed with one. It is not steered now.",
    "no_steady_interval": "A device with no steady interval is never steered.",
    "sleeps": "A device that sleeps sends nothing for a while, whatever its interval. Steering cannot mend that.",
}


def trials_of(
    config: Config,
    trace: Path | None,
    settings: list[str] | None,
    seed: int,
    days: float | None = None,
    slots: int | None = None,
) -> list[Trial]:
    if slots and days is None:
        days = slots * config.settings.slot_s / DAY_S
    if days is not None and not 0 < days <= _MAX_DAYS:
        raise InputError(f"--days must be more than 0 and at most {_MAX_DAYS}")
    try:
        faults = Faults.parse(settings or [])
    except ValueError as error:
        raise InputError(f"--fault: {error}") from None
    for name, value in vars(faults).items():
        if name not in _FAULTS and value != getattr(Faults(), name):
            raise InputError(f"--fault: LoRaWAN devices have no {name}; theirs are {', '.join(_FAULTS)}")
    traced = read_traced(trace) if trace else None
    sensors = config.settings.sensors + _watched(config, traced)
    ids = [sensor.id for sensor in sensors]
    if unknown := {*faults.deaf, *(name for name, _, _ in faults.dead)} - set(ids):
        raise InputError(f"--fault: the config has no sensor {quoted(min(unknown))}")
    histories = histories_of(traced or [], ids, trace) if trace else {}
    return [
        Trial(config.settings, sensor, histories.get(sensor.id), faults, seed, days)
        for sensor in sensors
        if not trace or sensor.id in histories
    ]


def _watched(config: Config, traced: list[Traced] | None) -> list[schema.Sensor]:
    """The devices that `watch_all` would add: those of the trace, or made-up ones if there are no others."""
    lorawan = config.settings.lorawan
    if lorawan is None or lorawan.watch_all is None or (traced is None and config.plan.sensors):
        return []
    applications = set(map(plain_application, applications_of(lorawan)))
    left_out = set(map(device_key, [*config.plan.ids, *lorawan.watch_all.ignore]))
    devices = {}
    if not any(device.server or dev_eui_of(device.ids[0]) for device, _ in traced or ()):
        made_up = _MADE_UP_NAMES[: len(traced)] if traced else _MADE_UP_NAMES
        devices = {_MADE_UP_EUI.format(number): Device((), name=name) for number, name in enumerate(made_up, start=1)}
    for device, _ in traced or ():
        in_cell = plain_application(device.application) in applications if device.server else dev_eui_of(device.ids[0])
        if in_cell and left_out.isdisjoint(device.ids):
            devices[preferred_id(device.ids, len(applications))] = device
    entries = []
    for sensor_id, device in devices.items():
        entry = entry_under(lorawan.watch_all, rule_for(lorawan.watch_all, device.product, device.tags), sensor_id)
        entries.append(structs.replace(entry, name=device.name or None))
    return entries


def study(trials: list[Trial], comparing: bool, as_json: bool) -> None:
    outcomes = {}
    with output.progress("comparing" if comparing else "running", len(trials)) as step:
        for trial in trials:
            outcomes[trial.sensor.id] = steering.compare(trial) if comparing else {"": steering.play(trial)}
            step()
    _print(outcomes, as_json)


def serve(trials: list[Trial], access: Access, seconds: float, stop: threading.Event, as_json: bool) -> None:
    """Play the server over MQTT, in real time."""
    if not trials:
        raise InputError("none of the config's devices is left to play")
    devices = [trial.device() for trial in trials]
    if trials[0].lorawan.watch_all:
        for number, device in enumerate(devices, start=1):
            device.timer_at_s = min(device.timer_at_s, number * _FIRST_UPLINKS_APART_S)
    server = NetworkServer(trials[0].lorawan, devices, time.time())
    began, client_id = time.monotonic(), unique_client_id("aoisim", trials[0].settings.cell)
    connection = BrokerConnection(
        access, client_id, server.subscriptions, lambda topic, payload, _: server.command(topic, payload)
    )
    with contextlib.closing(connection):
        while (now_s := time.monotonic() - began) < seconds and not stop.is_set():
            while server.next_at_s <= now_s:
                connection.publish(server.step())
            connection.turn(lambda: began + min(server.next_at_s, now_s + 0.1))
    _print({device.id: {"": steering.outcome_of(device, now_s)} for device in server.devices}, as_json)


def _print(outcomes: dict[str, dict[str, Outcome]], as_json: bool) -> None:
    """By device, and then by the way in which it was run, which has no name if there is only one."""
    if as_json:
        output.print_json({"sensors": {name: ways.get("", ways) for name, ways in outcomes.items()}})
        return
    ages = ("mean age", "of limit", "peak", "stale")
    table = tables.table("device", "", "interval", *ages, "uplinks a day", "downlinks", "flagged")
    for name, ways in outcomes.items():
        for row, (way, one) in enumerate(_rows(ways).items()):
            share = one.mean_age_s / one.limit_s
            table.add_row(
                "" if row else name,
                way,
                span(one.interval_s),
                span(one.mean_age_s),
                f"{share:.3f}",
                span(one.peak_age_s),
                tables.percent(one.stale_share),
                f"{one.uplinks_per_day:.1f}",
                str(one.downlinks),
                ", ".join(flag for flag in one.flags if flag != "needs_model").replace("_", " "),
                style="yellow" if share > _AGE_TOLERANCE or not one.keeps_deadline else None,
            )
    longest_s = max(one.days for ways in outcomes.values() for one in ways.values()) * DAY_S
    notes = [f"Over {span(longest_s)}. The interval is the one at the end."]
    notes.append("Peak is the highest age. Stale is the share of the time past max_age, or else past four limits.")
    if any(isinstance(ways.get("as_it_is"), steering.Recorded) for ways in outcomes.values()):
        notes.append("As it is: what the trace shows. The others are simulated with its losses.")
    if any(len(_rows(ways)) > 1 for ways in outcomes.values()):
        notes.append("Best fixed is the longest interval that keeps the limits, chosen in hindsight, if any does.")
    flags = {flag for ways in outcomes.values() for one in ways.values() for flag in one.flags}
    notes += [note for flag, note in _NOTES.items() if flag in flags]
    terminal.console().print(table, "", *notes, sep="\n")


def _rows(ways: dict[str, Outcome]) -> dict[str, Outcome]:
    """By their labels, of which "steered" is only for a device that can be."""
    return {
        "with a model" if "needs_model" in one.flags else way.replace("_", " "): one
        for way, one in ways.items()
        if way != "steered" or one is not ways["as_it_is"]
    }

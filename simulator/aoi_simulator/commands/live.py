"""The commands that talk to a broker."""

import contextlib
import logging
import math
import signal
import sys
import threading
from pathlib import Path
from typing import Annotated

import typer

from aoi_adapters import logs
from aoi_adapters.cli import broker_options, terminal
from aoi_adapters.cli.terminal import ConfigPath, Version
from aoi_adapters.errors import InputError, UserError
from aoi_simulator import output
from aoi_simulator.commands import options

_DEMO_SLOTS = 1000
_DEMO_SECONDS_PER_SLOT = 0.02
_MAX_DEMO_SECONDS = 20.0


def demo(
    radio: Annotated[
        str | None, typer.Option(metavar="PROFILE", help="Sensors that sleep, on this real radio, such as nrf52840.")
    ] = None,
    policy: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="As policy.name. Default: dpp. With --radio, the sensors then stay awake."),
    ] = None,
    v: Annotated[
        float | None, typer.Option("--v", help="dpp's weight V. Default: 4000, or with --trace or --radio the best.")
    ] = None,
    slots: Annotated[int | None, typer.Option(min=1, help="End after this many slots. Default: 1000.")] = None,
    trace: options.TracePath = None,
    sink: options.Sink = None,
    seed: options.Seed = 0,
    fault: options.FaultList = None,
    seconds: Annotated[
        float | None, typer.Option(min=0, help="Spread the slots over this long, and end. Default: up to 20.")
    ] = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="For the status page and /metrics. Default: a free port.")
    ] = None,
    version: Version = False,
) -> None:
    """Watch a broker, the daemon and a fleet run together. Needs no files.

    On a terminal, with neither --slots nor --seconds, the cell and its page stay live until Ctrl-C.
    """
    from aoi_simulator.live import demo

    logs.configure(logging.WARNING)
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    scenario = options.scenario_of(seed, trace, sink, faults=fault)
    if seconds is not None and math.isnan(seconds):
        raise InputError("--seconds must be a number")
    if v is not None and policy not in (None, "dpp"):
        raise InputError("--v goes with the dpp policy")
    stays_live = slots is None and seconds is None and all(one and one.isatty() for one in (sys.stdin, sys.stdout))
    slots = slots or _DEMO_SLOTS
    seconds = min(slots * _DEMO_SECONDS_PER_SLOT, _MAX_DEMO_SECONDS) if seconds is None else seconds
    settings = demo.settings_of(scenario, radio, policy, v, listen)
    if not demo.run(settings, scenario, slots, seconds, stays_live, terminal.console()):
        raise typer.Exit(130)


def fleet(
    config: ConfigPath,
    only: Annotated[list[str] | None, typer.Option(metavar="ID", help="Play only this sensor. Repeatable.")] = None,
    real: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Leave this one to a device. Repeatable.")
    ] = None,
    batch: Annotated[bool, typer.Option("--batch", help="Send each slot's reports in one message.")] = False,
    slots: options.SlotsOrForever = None,
    seed: options.Seed = 0,
    trace: options.TracePath = None,
    sink: options.Sink = None,
    correlation: options.Correlation = 0.0,
    distances: options.Distances = None,
    channel: options.Model = None,
    fault: options.FaultList = None,
    url: broker_options.Url = None,
    username: broker_options.Username = None,
    password_file: broker_options.PasswordFile = None,
    as_json: options.AsJson = False,
    version: Version = False,
) -> None:
    """Play a config's sensors over MQTT, for a running daemon."""
    from aoi_adapters.config import load_config
    from aoi_simulator.live.client import FleetClient

    loaded = load_config(config, runs_policy=False)
    if unknown := set(real or ()) - set(loaded.plan.ids):
        raise InputError(f"--real: the config has no sensor {min(unknown)!r}")

    def is_played(sensor_id: str) -> bool:
        return (not only or sensor_id in only) and sensor_id not in (real or ())

    if loaded.settings.lorawan:
        from aoi_simulator.commands import lorawan

        options.refuse(lorawan.NO_CHANNEL, sink=sink, correlation=correlation, distances=distances, channel=channel)
        trials = [trial for trial in lorawan.trials_of(loaded, trace, fault, seed) if is_played(trial.sensor.id)]
        seconds = slots * loaded.settings.slot_s if slots else math.inf
        lorawan.serve(
            trials, broker_options.access_of(loaded, url, username, password_file), seconds, _stop_on_signal(), as_json
        )
        return
    scenario = options.scenario_of(seed, trace, sink, correlation, distances, fault, channel)
    sensors = scenario.fleet(loaded.plan, list(filter(is_played, only or loaded.plan.ids)))
    output.warn_of_reach(scenario, loaded.plan)
    access = broker_options.access_of(loaded, url, username, password_file)
    client = FleetClient(sensors, loaded.cell, access, slots=slots, batched=batch)
    stop = _stop_on_signal()
    with contextlib.closing(client.connection):
        while not (client.finished or stop.is_set()):
            client.turn()
    output.print_result(sensors.result(), loaded.plan, as_json)


def record(
    config: ConfigPath,
    path: Annotated[Path, typer.Argument(metavar="[OUTPUT]", help="A new .csv or .npz file.")] = Path("trace.csv"),
    slots: options.SlotsOrForever = None,
    url: broker_options.Url = None,
    username: broker_options.Username = None,
    password_file: broker_options.PasswordFile = None,
    version: Version = False,
) -> None:
    """Save a live cell's reports and packets as a trace."""
    from aoi_adapters.config import load_config
    from aoi_simulator.live.recorder import Recorder
    from aoi_simulator.traces import trace_file

    loaded = load_config(config, runs_policy=False)
    if loaded.settings.lorawan:
        raise InputError(f"{config}: save a network server's events with `mosquitto_sub -v -t '#' > events.txt`")
    access = broker_options.access_of(loaded, url, username, password_file)
    stop = _stop_on_signal()
    with trace_file(path, loaded.plan.ids, {sensor.id for sensor in loaded.plan.booked}) as save:
        recorder = Recorder(loaded.plan, loaded.cell, access, save, slots)
        with contextlib.closing(recorder.connection):
            while not (recorder.finished or stop.is_set()):
                recorder.turn()
        recorder.finish()
    if not recorder.heard_any:
        path.unlink()
        raise UserError("no reports or packets were heard, so nothing was saved")
    typer.echo(f"Saved {recorder.recorded} slots to {path}.")


def _stop_on_signal() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    return stop

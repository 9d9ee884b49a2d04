"""`aoisim`."""

import contextlib
import logging
import signal
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer
from rich.progress import Progress

from aoi_adapters import logs, terminal
from aoi_adapters.errors import InputError, UserError
from aoi_adapters.terminal import ConfigPath, Version
from aoi_simulator import REFERENCE_DISTANCES_M, options

if TYPE_CHECKING:
    from aoi_simulator.world.fleet import Result

app = terminal.application("Simulated sensors and experiments for aoi-controller.")

_DEMO_SECONDS_PER_SLOT, _DEMO_SECONDS = 0.02, 20.0


@app.command()
def demo(
    slots: options.Slots = 1000,
    trace: options.TracePath = None,
    sink: options.Sink = None,
    seed: options.Seed = 0,
    fault: options.FaultList = None,
    seconds: Annotated[
        float | None, typer.Option(min=0, help="Spread the slots over this long. Default: up to 20.")
    ] = None,
    listen: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="For /metrics. Default: a free port.")] = None,
    version: Version = False,
) -> None:
    """Watch a broker, the daemon and a fleet run together. Needs no files."""
    from aoi_simulator.live.demo import run_demo

    logs.configure(logging.WARNING)
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    scenario = options.scenario_of(seed, trace, sink, faults=fault)
    seconds = min(slots * _DEMO_SECONDS_PER_SLOT, _DEMO_SECONDS) if seconds is None else seconds
    if not run_demo(scenario, slots, seconds, listen, terminal.console()):
        raise typer.Exit(130)


@app.command()
def run(
    config: ConfigPath,
    slots: options.Slots = 2000,
    seed: options.Seed = 0,
    trace: options.TracePath = None,
    sink: options.Sink = None,
    correlation: options.Correlation = 0.0,
    distances: options.Distances = REFERENCE_DISTANCES_M,
    fault: options.FaultList = None,
    as_json: options.AsJson = False,
    version: Version = False,
) -> None:
    """Run a config's cell in memory, with no broker."""
    from aoi_adapters.config import load_config
    from aoi_simulator.studies import in_memory

    plan = load_config(config).plan
    scenario = options.scenario_of(seed, trace, sink, correlation, distances, fault)
    _print_result(in_memory.run(scenario.fleet(plan), slots), as_json)


@app.command()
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
    distances: options.Distances = REFERENCE_DISTANCES_M,
    fault: options.FaultList = None,
    url: options.Url = None,
    username: options.Username = None,
    password_file: options.PasswordFile = None,
    as_json: options.AsJson = False,
    version: Version = False,
) -> None:
    """Play a config's sensors over MQTT, for a running daemon."""
    from aoi_adapters.config import load_config
    from aoi_simulator.live.client import FleetClient

    loaded = load_config(config)
    if unknown := set(real or ()) - set(loaded.plan.ids):
        raise InputError(f"--real: the config has no sensor {min(unknown)!r}")
    played = [sensor_id for sensor_id in only or loaded.plan.ids if sensor_id not in (real or ())]
    sensors = options.scenario_of(seed, trace, sink, correlation, distances, fault).fleet(loaded.plan, played)
    access = options.access_of(loaded, url, username, password_file)
    client = FleetClient(sensors, loaded.cell, access, slots=slots, batched=batch)
    stop = _stop_on_signal()
    with contextlib.closing(client.link):
        while not (client.finished or stop.is_set()):
            client.turn()
    _print_result(sensors.result(), as_json)


@app.command()
def record(
    config: ConfigPath,
    output: Annotated[Path, typer.Argument(help="A new .csv or .npz file.")] = Path("trace.csv"),
    slots: options.SlotsOrForever = None,
    url: options.Url = None,
    username: options.Username = None,
    password_file: options.PasswordFile = None,
    version: Version = False,
) -> None:
    """Save a live cell's reports as a trace."""
    from aoi_adapters.config import load_config
    from aoi_simulator.live.recorder import Recorder, trace_file

    loaded = load_config(config)
    access = options.access_of(loaded, url, username, password_file)
    stop = _stop_on_signal()
    with trace_file(output, loaded.plan.ids) as save:
        recorder = Recorder(loaded.plan, loaded.cell, access, save, slots)
        with contextlib.closing(recorder.link):
            while not (recorder.finished or stop.is_set()):
                recorder.turn()
        recorder.finish()
    if not recorder.recorded:
        output.unlink()
        raise UserError("no reports were heard, so nothing was saved")
    typer.echo(f"Saved {recorder.recorded} slots to {output}.")


@app.command()
def compare(
    config: ConfigPath,
    slots: options.Slots = 2000,
    seed: options.Seed = 0,
    trace: options.TracePath = None,
    sink: options.Sink = None,
    correlation: options.Correlation = 0.0,
    distances: options.Distances = REFERENCE_DISTANCES_M,
    fault: options.FaultList = None,
    as_json: options.AsJson = False,
    version: Version = False,
) -> None:
    """Set the policies and the lower bound side by side."""
    from aoi_adapters.config import load_config
    from aoi_simulator import tables
    from aoi_simulator.studies import compare

    plan = load_config(config).plan
    scenario = options.scenario_of(seed, trace, sink, correlation, distances, fault)
    with _progress("comparing", compare.STEPS) as step:
        outcomes = compare.compare(plan, scenario, slots, step)
    if as_json:
        typer.echo(msgspec.json.encode({"slots": slots, **outcomes}))
    else:
        terminal.console().print(tables.comparison(outcomes, slots))


@app.command()
def reproduce(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the plots and the table.")] = Path("results"),
    slots: Annotated[int, typer.Option(min=20, help="Slots in each run.")] = 2000,
    seed: options.Seed = 0,
    version: Version = False,
) -> None:
    """Plot the paper's experiments, and check its claims."""
    from aoi_simulator.studies.paper import experiments, report

    try:
        from aoi_simulator.studies.paper import plots
    except ImportError:
        raise UserError("the plots need matplotlib: install this package's `plot` extra") from None
    try:
        out.mkdir(parents=True, exist_ok=True)
        with _progress("reproducing", experiments.STEPS) as step:
            findings = experiments.run_experiments(slots, seed, step)
        claims = report.report(findings)
        (out / "claims.md").write_text(claims, encoding="utf-8")
        plots.draw_all(findings, out)
    except OSError as error:
        raise UserError(f"{out}: {error.strerror}") from None
    typer.echo(f"{claims}\nThe plots and this table are in {out}.")


def _print_result(result: "Result", as_json: bool) -> None:
    from aoi_simulator import tables

    if as_json:
        typer.echo(msgspec.json.encode(result))
    else:
        terminal.console().print(tables.sensor_table(result), tables.summary(result), sep="\n")


def _stop_on_signal() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    return stop


@contextlib.contextmanager
def _progress(label: str, steps: int) -> Iterator[Callable[[], None]]:
    console = terminal.console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=steps)
        yield lambda: bar.advance(task)

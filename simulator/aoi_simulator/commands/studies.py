"""The commands that run in memory."""

import contextlib
import importlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from aoi_adapters.cli import terminal
from aoi_adapters.cli.terminal import ConfigPath, Version
from aoi_adapters.errors import InputError, UserError
from aoi_simulator import output
from aoi_simulator.commands import options

if TYPE_CHECKING:
    from aoi_adapters.config import Config
    from aoi_controller.plan import Plan
    from aoi_simulator.scenario import Scenario
    from aoi_simulator.studies.in_memory import Recorder


def run(
    config: ConfigPath,
    slots: Annotated[int | None, typer.Option(min=1, help="How many slots to run. Default: 2000.")] = None,
    days: options.Days = None,
    seed: options.Seed = 0,
    trace: options.TracePath = None,
    sink: options.Sink = None,
    correlation: options.Correlation = 0.0,
    distances: options.Distances = None,
    channel: options.Model = None,
    fault: options.FaultList = None,
    decisions: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write why each sensor was granted or not, as CSV.")
    ] = None,
    as_json: options.AsJson = False,
    version: Version = False,
) -> None:
    """Run a config's cell in memory, with no broker."""
    from aoi_adapters.config import load_config
    from aoi_simulator.studies import in_memory

    loaded = load_config(config)
    if not loaded.plan.has_reporters:
        options.refuse("is for sensors that report their channel", decisions=decisions)
    if loaded.settings.lorawan:
        from aoi_simulator.commands import lorawan

        options.refuse(lorawan.NO_CHANNEL, sink=sink, correlation=correlation, distances=distances, channel=channel)
        lorawan.study(lorawan.trials_of(loaded, trace, fault, seed, days, slots), comparing=False, as_json=as_json)
        return
    options.refuse("is for LoRaWAN devices; give --slots", days=days)
    plan = loaded.plan
    scenario = options.scenario_of(seed, trace, sink, correlation, distances, fault, channel)
    slots = slots or 2000
    output.warn_of_reach(scenario, plan, slots)
    fleet = scenario.fleet(plan)
    with _recording(decisions, plan) if decisions else contextlib.nullcontext() as record:
        result = in_memory.run(fleet, slots, record)
    output.print_result(result, plan, as_json)


def compare(
    config: ConfigPath,
    slots: Annotated[
        int | None,
        typer.Option(min=1, help="How many slots to run. Default: 2000, or more for a real radio's long limits."),
    ] = None,
    days: options.Days = None,
    seed: options.Seed = 0,
    trace: options.TracePath = None,
    sink: options.Sink = None,
    correlation: options.Correlation = 0.0,
    distances: options.Distances = None,
    channel: options.Model = None,
    fault: options.FaultList = None,
    policy: Annotated[
        list[str] | None, typer.Option(metavar="MODULE:CLASS", help="Add a row for a policy of your own.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw power against V, or a real radio's battery life: .png, .svg or .pdf."),
    ] = None,
    as_json: options.AsJson = False,
    version: Version = False,
) -> None:
    """Set the policies, or a real radio's ways to wake, beside a lower bound."""
    from aoi_adapters.config import load_config
    from aoi_simulator.studies import battery

    loaded = load_config(config, needs_v=False)
    if loaded.settings.lorawan:
        from aoi_simulator.commands import lorawan

        options.refuse(
            lorawan.NO_CHANNEL, sink=sink, correlation=correlation, distances=distances, channel=channel, plot=plot
        )
        options.refuse("is for sensors that report their channel", policy=policy)
        lorawan.study(lorawan.trials_of(loaded, trace, fault, seed, days, slots), comparing=True, as_json=as_json)
        return
    options.refuse("is for LoRaWAN devices; give --slots", days=days)
    plan = loaded.plan
    scenario = options.scenario_of(seed, trace, sink, correlation, distances, fault, channel)
    output.warn_of_reach(scenario, plan, slots)
    if plot:
        if plot.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"--plot: {plot}: the name must end in .png, .svg or .pdf")
        _require_matplotlib()
    own = _under_own_policies(loaded, policy or [])
    if battery.applies_to(plan):
        _compare_batteries(plan, own, scenario, slots or battery.enough_slots(plan), plot, as_json)
    else:
        _compare_policies(plan, own, scenario, slots or 2000, plot, as_json)


def reproduce(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the plots and the table.")] = Path("results"),
    slots: Annotated[int, typer.Option(min=20, help="Slots in each run.")] = 2000,
    seed: options.Seed = 0,
    version: Version = False,
) -> None:
    """Plot the paper's experiments, and check its claims."""
    _require_matplotlib()
    from aoi_simulator.studies.paper import experiments, plots, report

    with _writing(out):
        out.mkdir(parents=True, exist_ok=True)
        with output.progress("reproducing", experiments.STEPS) as step:
            findings = experiments.run_experiments(slots, seed, step)
        claims = report.report(findings)
        (out / "claims.md").write_text(claims, encoding="utf-8")
        plots.draw_all(findings, out)
    typer.echo(f"{claims}\nThe plots and this table are in {out}.")


def _under_own_policies(config: "Config", names: list[str]) -> list["Plan"]:
    """The cell under the config's own policy, if it has one, and under each of these."""
    from aoi_adapters.config.policy_import import ImportedPolicy, unfit_for_policy
    from aoi_controller.policies import is_own
    from aoi_simulator.studies.compare import under

    plan = replace(config.plan, v=None)
    plans = {plan.policy: plan} if is_own(plan.policy) else {}
    for name in names:
        if unfit := unfit_for_policy(name):
            raise InputError(f"--policy: {unfit}")
        if is_own(name) and name not in plans:
            source = ImportedPolicy(name, {}, config.path.parent, Path())
            plans[name] = replace(under(name, plan), policy_source=source)
    return list(plans.values())


def _compare_policies(
    plan: "Plan", own: list["Plan"], scenario: "Scenario", slots: int, plot: Path | None, as_json: bool
) -> None:
    from aoi_simulator import tables
    from aoi_simulator.studies import compare

    with output.progress("comparing", compare.STEPS + len(own)) as step:
        outcomes = compare.compare(plan, scenario, slots, step, own)
    if as_json:
        typer.echo(msgspec.json.encode({"slots": slots, **outcomes}))
    else:
        terminal.console().print(tables.comparison(outcomes, plan, slots))
    if plot and (v := outcomes["dpp"].v):
        from aoi_simulator import power_plot

        with output.progress("varying V", len(compare.SWEEP_FACTORS)) as step:
            sweep = compare.sweep_v(plan, scenario, slots, v, step)
        with _writing(plot):
            power_plot.draw(sweep, outcomes, slots, plot)


def _compare_batteries(
    plan: "Plan", own: list["Plan"], scenario: "Scenario", slots: int, plot: Path | None, as_json: bool
) -> None:
    from aoi_simulator import tables
    from aoi_simulator.studies import battery

    with output.progress("comparing", battery.steps(plan) + len(own)) as step:
        outcomes = battery.compare_ways(plan, scenario, slots, step, own)
    if as_json:
        output.print_json({"slots": slots, "wakes": battery.best_way(outcomes), **outcomes})
    else:
        terminal.console().print(tables.battery_comparison(outcomes, plan, slots))
    if plot:
        from aoi_simulator import battery_plot

        with _writing(plot):
            battery_plot.draw(outcomes, plan, plot)


@contextlib.contextmanager
def _recording(path: Path, plan: "Plan") -> Iterator["Recorder"]:
    """No real slot is waiting here, so every row is written."""
    from aoi_adapters.monitoring.decision_csv import HEADER, DecisionCsv

    csv = DecisionCsv(plan.ids)
    with _writing(path), path.open("wb") as file:
        file.write(HEADER)
        yield lambda decisions: file.writelines(csv.pieces([decisions]))


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None


def _require_matplotlib() -> None:
    try:
        importlib.import_module("matplotlib")
    except ImportError:
        raise UserError("the plots need matplotlib: install this package's `plot` extra") from None

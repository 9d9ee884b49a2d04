"""What the commands print."""

import contextlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import msgspec
import typer
from rich.progress import Progress

from aoi_adapters.cli import terminal
from aoi_adapters.errors import quoted
from aoi_adapters.logs import log

if TYPE_CHECKING:
    from aoi_controller.plan import Plan
    from aoi_simulator.scenario import Scenario
    from aoi_simulator.world.accounts import Result

_MAX_NAMES = 20


def print_result(result: "Result", plan: "Plan", as_json: bool) -> None:
    from aoi_simulator import tables

    if as_json:
        print_json(result)
    else:
        duration_s = plan.timing.duration_s
        terminal.console().print(tables.sensor_table(result, duration_s), tables.summary(result, duration_s), sep="\n")
        if plan.policy_source:
            terminal.console().print(f"policy: {tables.policy_label(plan.policy, None, result.policy_failed)}")


def print_json(value: object) -> None:
    """Print it as JSON, without the fields that are None."""

    def known(part: object) -> object:
        return {key: known(one) for key, one in part.items() if one is not None} if isinstance(part, dict) else part

    typer.echo(msgspec.json.encode(known(msgspec.to_builtins(value))))


def warn_of_reach(scenario: "Scenario", plan: "Plan", slots: int | None = None) -> None:
    from aoi_simulator.world.placement import out_of_reach

    if names := out_of_reach(plan, scenario.channel(plan), slots):
        listed = ", ".join(map(quoted, names[:_MAX_NAMES]))
        others = f" and {len(names) - _MAX_NAMES} more" if len(names) > _MAX_NAMES else ""
        log.warning(f"out of reach, so that even full power cannot keep their limits: {listed}{others}")


@contextlib.contextmanager
def progress(label: str, steps: int) -> Iterator[Callable[[], None]]:
    console = terminal.console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=steps)
        yield lambda: bar.advance(task)

"""Results laid out for a terminal."""

from rich.console import Group
from rich.table import Table

from aoi_adapters.terminal import watts
from aoi_simulator.studies.compare import AGE_TOLERANCE, Outcome
from aoi_simulator.world.fleet import Result


def table(*titles: str) -> Table:
    """The first column is text; the rest are figures."""
    laid_out = Table(box=None, pad_edge=False, header_style="bold")
    laid_out.add_column(titles[0], overflow="fold")
    for title in titles[1:]:
        laid_out.add_column(title, justify="right", no_wrap=True)
    return laid_out


def sensor_table(result: Result, rows: int = 50) -> Table:
    """All sensors in order or, if they are too many, the stalest."""
    shown = list(result.sensors.items())
    laid_out = table("sensor", "age", "mean age", "limit", "mean power", "samples", "lost")
    if len(shown) > rows:
        laid_out.caption = f"the stalest {rows} of {len(shown)} sensors"
        shown = sorted(shown, key=lambda item: -item[1].mean_age_slots / item[1].limit_slots)[:rows]
    for sensor_id, one in shown:
        laid_out.add_row(
            sensor_id,
            str(one.age_slots),
            f"{one.mean_age_slots:.3f}",
            f"{one.limit_slots:g}",
            watts(one.mean_power_w),
            str(one.samples),
            str(one.losses + one.refused),
            style="yellow" if one.mean_age_slots > 1.05 * one.limit_slots else None,
        )
    return laid_out


def summary(result: Result) -> str:
    power = watts(result.mean_power_w)
    return f"{result.slots} slots: {power} in all; worst mean age {result.worst_age:.3f} of its limit"


def comparison(outcomes: dict[str, Outcome], slots: int) -> Group:
    laid_out = table("policy", "mean power", "of fixed", "worst mean age / limit")
    fixed_w = outcomes["fixed"].mean_power_w
    missed = False
    for name, one in outcomes.items():
        over = (one.worst_age or 0) > AGE_TOLERANCE
        missed |= over
        laid_out.add_row(
            f"{name}, V = {one.v:g}" if one.v else name,
            watts(one.mean_power_w),
            f"{one.mean_power_w / fixed_w:.1%}" if fixed_w else "-",
            f"{one.worst_age:.3f}{'*' if over else ' '}" if one.worst_age is not None else "",
        )
    notes = ["* Misses a limit, so its power is no fair comparison."] * missed
    scope = "even knowing the future" if outcomes["bound"].kind == "hindsight" else "in the long run"
    notes.append(f"Over {slots} slots from cold. No policy keeps the limits on less than the bound, {scope}.")
    return Group(laid_out, "", *notes)

"""A battery comparison as a picture. It needs matplotlib."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aoi_adapters.units import MAX_LIFE_DAYS, amperes, lifetime, span
from aoi_controller.plan import Plan
from aoi_simulator import tables
from aoi_simulator.studies.battery import WAYS, Outcome, best_way

_BEST = "#d55e00"
_OURS = "#f0b690"
_RIVAL = "#999999"
_BOUND = "#ffffff"
_USE_COLOURS = {
    "sleep": "#cccccc",
    "exchanges": "#56b4e9",
    "transmit": "#0072b2",
    "samples": "#009e73",
    "reports": "#e69f00",
}


def draw(outcomes: dict[str, Outcome], plan: Plan, path: Path) -> None:
    figure = Figure(figsize=(10, 1.8 + 0.4 * len(outcomes)), layout="constrained")
    if all(one.battery_days for one in outcomes.values()):
        life, charge = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
        _draw_life(life, outcomes)
    else:
        charge = figure.subplots()
    _draw_charge(charge, outcomes)
    labels = [tables.label(name, one) + ("*" if one.misses_a_limit else "") for name, one in outcomes.items()]
    figure.axes[0].set_yticks(range(len(labels)), labels)
    figure.axes[0].invert_yaxis()
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(axis="y", length=0)
    limit_s = plan.limit_slots * plan.timing.duration_s
    limits = " to ".join(span(seconds).replace(".0 ", " ") for seconds in sorted({limit_s.min(), limit_s.max()}))
    missed = " (* misses it)" if any(one.misses_a_limit for one in outcomes.values()) else ""
    capacity_mah, *others = {one.radio.battery_mah for one in plan.sensors}
    battery = f" on {capacity_mah:g} mAh" if capacity_mah and not others else ""
    figure.suptitle(f"{len(plan.sensors)} simulated sensors{battery}, with a limit of {limits} on the mean age{missed}")
    figure.supxlabel(tables.battery_advice(outcomes), fontsize="medium")
    figure.savefig(path, dpi=110)


def _draw_life(axes: Axes, outcomes: dict[str, Outcome]) -> None:
    days = [one.battery_days or 0 for one in outcomes.values()]
    unit, days_each = ("years", 365.25) if max(days) >= 365.25 else ("days", 1)
    ours = [name for name, one in outcomes.items() if name in WAYS or one.wakes]
    colours = dict.fromkeys(ours, _OURS) | {best_way(outcomes): _BEST, "bound": _BOUND}
    bars = axes.barh(
        range(len(days)),
        [min(life, MAX_LIFE_DAYS) / days_each for life in days],
        color=[colours.get(name, _RIVAL) for name in outcomes],
        edgecolor=[_RIVAL if name == "bound" else "none" for name in outcomes],
    )
    axes.bar_label(bars, [lifetime(life) for life in days], padding=4)
    axes.set_xlabel(f"battery life ({unit})")
    axes.set_xticks([tick for tick in axes.get_xticks() if tick * days_each <= MAX_LIFE_DAYS])
    axes.set_xlim(0, 1.25 * min(max(days), MAX_LIFE_DAYS) / days_each)  # with room for the labels


def _draw_charge(axes: Axes, outcomes: dict[str, Outcome]) -> None:
    rows, left = range(len(outcomes)), [0.0] * len(outcomes)
    for use, colour in _USE_COLOURS.items():
        parts = [(one.current_ua_by_use or {}).get(use, 0) for one in outcomes.values()]
        if any(parts):
            axes.barh(rows, parts, left=left, color=colour, label=use)
        left = [before + part for before, part in zip(left, parts, strict=True)]
    totals = [one.mean_current_ua for one in outcomes.values()]
    axes.barh(rows, totals, fill=False, edgecolor=[_RIVAL if name == "bound" else "none" for name in outcomes])
    # A bar that is far longer than the rest is cut off, or their differences would not show.
    end_ua = min(1.25 * max(totals), 1.75 * sorted(totals)[-2]) or 1
    for row, total in enumerate(totals):
        text = amperes(total).replace("u", "\N{MICRO SIGN}")
        if 1.25 * total <= end_ua:
            axes.text(total + 0.02 * end_ua, row, text, va="center")
        else:
            text += " \N{RIGHTWARDS ARROW}" if total > end_ua else ""
            axes.text(min(total, end_ua) - 0.02 * end_ua, row, text, va="center", ha="right")
    axes.set_xlabel("mean current (\N{MICRO SIGN}A)")
    axes.set_xlim(0, end_ua)
    axes.legend(frameon=False, loc="lower right", fontsize="small")

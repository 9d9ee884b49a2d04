"""The paper's figures, redrawn from our runs. It needs matplotlib."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aoi_simulator.studies.paper.experiments import PAPER_V, Findings, History

_ADAPTIVE = "#d55e00"
_FIXED = "#777777"
_PAPER = "#0072b2"
_POWER = "mean total power (mW)"


def draw_all(findings: Findings, folder: Path) -> None:
    for name, draw, size in (
        ("power-by-v", _power_by_v, (8, 4.5)),
        ("power-and-backlog", _trade_off, (8, 4.5)),
        ("power-by-subchannels", _power_by_subchannels, (8, 4.5)),
        ("power-by-limit", _power_by_limit, (8, 4.5)),
        ("age-by-sensor", _age_by_sensor, (8, 4.5)),
        ("greedy-and-exhaustive", _small_cell, (13, 8)),
        ("savings", _savings, (8, 4)),
    ):
        figure = Figure(figsize=size, layout="constrained")
        draw(figure, findings)
        for axes in figure.axes:
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(alpha=0.25, axis="y")
            axes.set_axisbelow(True)
            if axes.get_legend_handles_labels()[0]:
                axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
        figure.savefig(folder / f"{name}.png", dpi=110)


def _shades(count: int) -> Any:
    return colormaps["viridis"](np.linspace(0, 0.85, count))


def _over_time(axes: Axes, histories: Mapping[Any, History], label: str | None, style: str = "-") -> None:
    for (key, history), colour in zip(histories.items(), _shades(len(histories)), strict=True):
        axes.plot(history.power_w * 1e3, style, color=colour, label=label and label.format(key))
    highest_w = max(history.power_w[len(history.power_w) // 10 :].max() for history in histories.values())
    axes.set(xlabel="slot", ylabel=_POWER, ylim=(0, 1.15e3 * highest_w or None))


def _power_by_v(figure: Figure, findings: Findings) -> None:
    axes = figure.add_subplot(title="Power over time")
    _over_time(axes, findings.by_v, "V = {:g}")
    axes.plot(findings.fixed.power_w * 1e3, "--", color=_FIXED, label="fixed rate")
    axes.plot(findings.adaptive.power_w * 1e3, color=_ADAPTIVE, linewidth=2, label="adaptive")


def _against_backlog(axes: Axes, by_v: Mapping[float, History], style: str, label: str | None = None) -> None:
    points = [(history.backlog, history.power_w[-1] * 1e3) for history in by_v.values()]
    axes.plot(*zip(*points, strict=True), style, color=_PAPER if "--" not in style else _ADAPTIVE, label=label)
    for v, point in zip(by_v, points, strict=True):
        if "--" not in style:
            axes.annotate(f"V = {v:g}", point, (5, 5), textcoords="offset points", fontsize="small")
    axes.set(xscale="log", xlabel="mean total backlog of the virtual queues (slots)", ylabel=_POWER)
    axes.margins(0.15)


def _trade_off(figure: Figure, findings: Findings) -> None:
    _against_backlog(figure.add_subplot(title="V trades backlog for power"), findings.by_v, "o-")


def _power_by_subchannels(figure: Figure, findings: Findings) -> None:
    axes = figure.add_subplot(title=f"Power by number of subchannels, V = {PAPER_V:g}")
    _over_time(axes, findings.by_subchannels, "{} subchannels")


def _power_by_limit(figure: Figure, findings: Findings) -> None:
    _over_time(figure.add_subplot(title=f"Power by age limit, V = {PAPER_V:g}"), findings.by_limit, "limit {:g}")


def _ages(axes: Axes, x: Any, age_slots: Any, style: str) -> None:
    for sensor, colour in enumerate(_shades(len(age_slots[0]))):
        label = None if "--" in style else f"sensor {sensor + 1}"
        axes.plot(x, [row[sensor] for row in age_slots], style, color=colour, label=label, markersize=4)
    axes.axhline(4, color="black", linestyle=":", label=None if "--" in style else "limit")
    axes.set(ylabel="mean age (slots)")


def _ages_by_v(axes: Axes, by_v: Mapping[float, History], style: str) -> None:
    _ages(axes, list(by_v), [history.age_slots[-1] for history in by_v.values()], style)
    axes.set(xscale="log", xlabel="V")


def _age_by_sensor(figure: Figure, findings: Findings) -> None:
    _ages_by_v(figure.add_subplot(title="Mean age by sensor; sensor 1 is the nearest"), findings.by_v, "o-")


def _small_cell(figure: Figure, findings: Findings) -> None:
    figure.suptitle("Five sensors on five subchannels: greedy (solid) and exhaustive (dashed)")
    power, backlog, age, age_over_time = figure.subplots(2, 2).flat
    for name, by_v, line in (("greedy", findings.small_greedy, "-"), ("exhaustive", findings.small_exhaustive, "--")):
        _over_time(power, by_v, "V = {:g}" if line == "-" else None, line)
        _against_backlog(backlog, by_v, "o" + line, name)
        _ages_by_v(age, by_v, "o" + line)
        _ages(age_over_time, range(findings.slots), by_v[PAPER_V].age_slots, line)
    age_over_time.set(xlabel=f"slot, at V = {PAPER_V:g}")


def _savings(figure: Figure, findings: Findings) -> None:
    axes = figure.add_subplot(title="Transmit power at the same age limit", ylabel="% of the fixed rate's power")
    places = np.arange(len(findings.regimes))
    bars = (("dpp", "paper, V tuned", _PAPER), ("adaptive", "adaptive", _ADAPTIVE), ("bound", "lower bound", "#bbbbbb"))
    for offset, (name, label, colour) in enumerate(bars):
        share = [100 * one[name].mean_power_w / one["fixed"].mean_power_w for one in findings.regimes.values()]
        axes.bar_label(
            axes.bar(places + (offset - 1) * 0.28, share, 0.28, color=colour, label=label), fmt="%.0f", fontsize="small"
        )
    axes.axhline(100, color=_FIXED, linestyle="--", label="fixed rate")
    axes.set_xticks(places, [f"{airtime_s * 1000:g} ms\nN = {count}" for airtime_s, count in findings.regimes])
    axes.set(xlabel="airtime, and subchannels N")

"""`dpp`'s power and age against V, beside the other policies, as a picture. It needs matplotlib."""

from itertools import cycle
from pathlib import Path

from matplotlib.figure import Figure

from aoi_simulator import tables
from aoi_simulator.studies.compare import Outcome

_DPP_COLOUR = "#d55e00"
_OTHER_COLOURS = ("#999999", "#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#e69f00")


def draw(sweep: list[Outcome], outcomes: dict[str, Outcome], slots: int, path: Path) -> None:
    """`sweep` is `dpp` at rising V, and `outcomes` is a comparison."""
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    power, age = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    percent_w = outcomes["fixed"].mean_power_w / 100 or 1
    vs, chosen = [one.v or 0 for one in sweep], outcomes["dpp"]
    power.plot(vs, [one.mean_power_w / percent_w for one in sweep], ".-", color=_DPP_COLOUR, label="dpp")
    age.plot(vs, [one.worst_age or 0 for one in sweep], ".-", color=_DPP_COLOUR)
    label = tables.policy_label("dpp", chosen.v)
    power.plot(chosen.v or 0, chosen.mean_power_w / percent_w, "o", color=_DPP_COLOUR, label=label)
    age.plot(chosen.v or 0, chosen.worst_age or 0, "o", color=_DPP_COLOUR)
    others = {name: one for name, one in outcomes.items() if name not in ("dpp", "bound")}
    for (name, one), colour in zip(others.items(), cycle(_OTHER_COLOURS)):
        power.axhline(
            one.mean_power_w / percent_w, color=colour, label=tables.policy_label(name, one.v, one.policy_failed)
        )
        age.axhline(one.worst_age or 0, color=colour)
    power.axhline(outcomes["bound"].mean_power_w / percent_w, color="black", linestyle=":", label="bound")
    age.axhline(1, color="black", linestyle=":")
    power.set(ylabel="mean power (% of fixed)", title=f"Power against V, over {slots:,} simulated slots")
    age.set(xlabel="V", xscale="log", ylabel="worst mean age / limit")
    for axes in (power, age):
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(frameon=False, loc="outside right center")
    figure.savefig(path, dpi=110)

"""Each of the paper's claims beside our result, as Markdown. Every verdict is computed."""

from collections.abc import Iterable
from itertools import pairwise

from aoi_adapters.units import watts
from aoi_simulator.studies.compare import AGE_TOLERANCE, Outcome
from aoi_simulator.studies.paper.experiments import PAPER_V, VS, Findings, History

_CLAIMED_SAVING = 0.6
# The paper makes these three claims in words alone. The figures are our reading of the words.
_LEVELLED_OFF_STEP = 0.25  # the last step's saving, as a share of the first's
_NEGLIGIBLE_GAIN = 0.02
_NEAR_OPTIMUM_GAP = 0.05


def report(findings: Findings) -> str:
    claims = [(claim, result, "holds" if holds else "does not hold") for claim, result, holds in _claims(findings)]
    regimes = [
        (f"{airtime_s * 1000:g} ms", str(subchannels), *_savings(outcomes))
        for (airtime_s, subchannels), outcomes in findings.regimes.items()
    ]
    return f"""\
# The paper's claims and our results

{findings.slots:,} slots from cold, seed {findings.seed}. From the paper: ten sensors, 10 subchannels
of 180 kHz, 600-byte packets, a limit of 4 slots, amplitude d^-3 x Rayleigh(0.5). The paper gives no
noise density, airtime or positions, so we assume -174 dBm/Hz, 1 s, and sensors at 170, 200 ... 440 m.

{_table(("claim", "our result", "verdict"), claims)}

## Where the 60 % saving holds

Power saved against the fixed rate. The paper's algorithm has the best V found that keeps every mean age
within {AGE_TOLERANCE - 1:.1%} of its limit. The last figure is from the lower bound, so no policy can save more.

{_table(("airtime", "subchannels", "paper's algorithm", "adaptive", "at most", "60 %"), regimes)}
"""


def _claims(findings: Findings) -> Iterable[tuple[str, str, bool]]:
    by_v, paper = findings.by_v, findings.by_v[PAPER_V]
    span = f"from V = {VS[0]:g} to {VS[-1]:g}"
    power_w = _powers(by_v.values())
    yield "Power falls as V grows", f"{_series(power_w)} {span}", _falls(power_w)
    saving = 1 - paper.power_w[-1] / findings.fixed.power_w[-1]
    yield (
        "More than 60 % less power than the fixed rate",
        f"{saving:.0%} at V = {PAPER_V:g}",
        saving > _CLAIMED_SAVING,
    )
    backlog = [history.backlog for history in by_v.values()]
    yield ("Backlog grows with V", f"{', '.join(f'{one:.0f}' for one in backlog)} {span}", _falls(backlog[::-1]))
    first, last = power_w[0] - power_w[1], power_w[-2] - power_w[-1]
    yield (
        "Power levels off at large V",
        f"the first step saves {watts(first)}, the last {watts(last)}",
        last < first * _LEVELLED_OFF_STEP,
    )

    power_w = _powers(findings.by_subchannels.values())
    counts = ", ".join(map(str, findings.by_subchannels))
    yield "Power falls with more subchannels", f"{_series(power_w)} at {counts}", _falls(power_w)
    gains = [1 - after / before for before, after in pairwise(power_w)]
    yield (
        "The gain from 10 to 12 is negligible",
        f"the steps save {', '.join(f'{one:.0%}' for one in gains)}",
        gains[-1] < _NEGLIGIBLE_GAIN,
    )
    power_w = _powers(findings.by_limit.values())
    limits = ", ".join(f"{limit:g}" for limit in findings.by_limit)
    yield "A tighter limit costs power", f"{_series(power_w)} at limits {limits}", _falls(power_w)

    ages = [history.age_slots[-1] for history in by_v.values()]
    means = [float(one.mean()) for one in ages]
    yield "Ages grow with V", f"{', '.join(f'{one:.2f}' for one in means)} {span}", _falls(means[::-1])
    worst = [float(one.max()) for one in ages]
    note = "; the excess is the last backlog over the run's length"
    yield (
        "Ages end within the limit of 4",
        f"worst {', '.join(f'{one:.2f}' for one in worst)}{note}",
        max(worst) <= 4,
    )
    near, far = paper.age_slots[-1][[0, -1]]
    yield "Far sensors are older", f"{near:.2f} nearest, {far:.2f} farthest at V = {PAPER_V:g}", far > near
    gaps = {
        v: one.power_w[-1] / findings.small_exhaustive[v].power_w[-1] - 1 for v, one in findings.small_greedy.items()
    }
    differences = ", ".join(f"{gap:+.1%}" for gap in gaps.values())
    yield (
        "Greedy is near the optimum at 5x5",
        f"its power is {differences} {span}",
        max(gaps.values()) < _NEAR_OPTIMUM_GAP,
    )


def _savings(outcomes: dict[str, Outcome]) -> list[str]:
    saved = {name: 1 - one.mean_power_w / outcomes["fixed"].mean_power_w for name, one in outcomes.items()}
    verdict = "impossible" if saved["bound"] <= _CLAIMED_SAVING else "not reached"
    if saved["adaptive"] > _CLAIMED_SAVING:
        verdict = "adaptive only"
    if saved["dpp"] > _CLAIMED_SAVING:
        verdict = "holds"
    return [*(f"{saved[name]:.1%}" for name in ("dpp", "adaptive", "bound")), verdict]


def _powers(histories: Iterable[History]) -> list[float]:
    return [float(history.power_w[-1]) for history in histories]


def _series(power_w: list[float]) -> str:
    return ", ".join(map(watts, power_w))


def _falls(values: list[float]) -> bool:
    return all(after < before for before, after in pairwise(values))


def _table(titles: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [titles, ("---",) * len(titles), *rows])

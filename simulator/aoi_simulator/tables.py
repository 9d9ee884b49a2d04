"""Results laid out for a terminal."""

from collections.abc import Iterator

from rich.console import Group
from rich.table import Table
from rich.text import Text

from aoi_adapters.units import MAX_LIFE_DAYS, amperes, lifetime, watts
from aoi_controller.plan import Plan
from aoi_simulator.studies import battery
from aoi_simulator.studies.compare import AGE_TOLERANCE, Outcome, misses_deadlines
from aoi_simulator.world.accounts import Result, SensorResult, Uses

_RIVALS = {
    "full_power": "timer, full power",
    "adr": "timer, ADR",
    "sticky": "timer, sticky",
    "best_fixed": "timer, best in hindsight",
    "bound": "bound on any policy",
}
_TIMERS_IN_WORDS = {"full_power": "timer at full power", "adr": "timer with ADR", "sticky": "sticky timer"}
_STALE_NOTE = "Peak age is in slots. Stale is the share of the time past max_age, or else past four limits."
_MIN_SAVING = 0.02  # a smaller one is within what another seed would change


def table(*titles: str) -> Table:
    """The first column is text; the rest are figures."""
    laid_out = Table(box=None, pad_edge=False, header_style="bold")
    laid_out.add_column(titles[0], overflow="fold")
    for title in titles[1:]:
        laid_out.add_column(title, justify="right", no_wrap=True)
    return laid_out


def mean_power(result: Result, duration_s: float, *sensors: SensorResult) -> str:
    """Energy over time, of these sensors or else of all. `mean_power_w` is more, as a packet fills no whole slot."""
    return watts(sum(one.energy_j for one in sensors or result.sensors.values()) / max(result.slots, 1) / duration_s)


def draw(result: Result, duration_s: float, one: SensorResult) -> str:
    """Its mean current if that is known, and else its mean power."""
    return amperes(one.mean_current_ua) or mean_power(result, duration_s, one)


def sensor_table(result: Result, duration_s: float, rows: int = 50) -> Table:
    """All sensors in order or, if they are too many, the stalest."""
    shown = list(result.sensors.items())
    metered = {one.mean_current_ua is not None for _, one in shown}
    drawn = "mean power" if True not in metered else "mean draw" if False in metered else "mean current"
    battery_title = ["battery"] if any(one.battery_days for _, one in shown) else []
    laid_out = table("sensor", "age", "mean age", "limit", "peak", "stale", drawn, *battery_title, "samples", "lost")
    if len(shown) > rows:
        laid_out.caption = f"the stalest {rows} of {len(shown)} sensors"
        shown = sorted(shown, key=lambda item: -item[1].mean_age_slots / item[1].limit_slots)[:rows]
    for sensor_id, one in shown:
        laid_out.add_row(
            sensor_id,
            str(one.age_slots),
            f"{one.mean_age_slots:.3f}",
            f"{one.limit_slots:g}",
            str(one.peak_age_slots),
            percent(one.stale_slots / max(result.slots, 1)),
            draw(result, duration_s, one),
            *([lifetime(one.battery_days)] if battery_title else []),
            str(one.samples),
            str(one.losses + one.refused),
            style="yellow" if one.mean_age_slots > 1.05 * one.limit_slots else None,
        )
    return laid_out


def total(result: Result, duration_s: float) -> str:
    currents_ua = [one.mean_current_ua for one in result.sensors.values() if one.mean_current_ua is not None]
    metered = currents_ua and len(currents_ua) == len(result.sensors)
    return f"{amperes(sum(currents_ua)) if metered else mean_power(result, duration_s)} in all"


def summary(result: Result, duration_s: float) -> str:
    return (
        f"{result.slots} slots: {total(result, duration_s)}; worst mean age {result.worst_age:.3f} of its limit\n"
        f"peak age {result.peak_age_slots} slots; past the deadline for {percent(result.stale_share)} of the time"
    )


def comparison(outcomes: dict[str, Outcome], plan: Plan, slots: int) -> Group:
    on_air = plan.sensors[0].radio.airtime_s / plan.timing.duration_s
    laid_out = table("policy", "mean power", "of fixed", "worst mean age / limit", "peak age", "stale")
    fixed_w = outcomes["fixed"].mean_power_w
    missed = False
    for name, one in outcomes.items():
        over = (one.worst_age or 0) > AGE_TOLERANCE
        late = misses_deadlines(plan, one.stale_share)
        missed |= over or late
        laid_out.add_row(
            policy_label(name, one.v, one.policy_failed),
            watts(one.mean_power_w * on_air),
            f"{one.mean_power_w / fixed_w:.1%}" if fixed_w else "-",
            *_age_cells(one, over, late),
        )
    notes = ["* Misses a limit, so its power is no fair comparison."] if missed else []
    return Group(laid_out, "", *notes, _STALE_NOTE, _scope(outcomes["bound"].kind, slots))


def policy_label(name: str, v: float | None, failed: bool | None = None) -> str:
    if failed:
        return f"{name} (failed, then adaptive)"
    return f"{name}, V = {v:g}" if v else name


def label(name: str, outcome: battery.Outcome) -> str:
    if outcome.wakes:
        return f"{outcome.wakes}, {policy_label(name, outcome.v, outcome.policy_failed)}"
    return _RIVALS.get(name, f"wakes: {name}")


def battery_comparison(outcomes: dict[str, battery.Outcome], plan: Plan, slots: int) -> Group:
    notes, advice = _battery_notes(outcomes, plan, slots), Text(battery_advice(outcomes), style="bold")
    return Group(_life_table(outcomes), "", _age_table(outcomes), "", _charge_table(outcomes), "", *notes, "", advice)


def battery_advice(outcomes: dict[str, battery.Outcome]) -> str:
    """The best way to wake, judged against the best timer that one could deploy."""
    way, timer = battery.best_way(outcomes), battery.best_timer(outcomes)
    if way is None:
        return "No way to wake kept every limit. Try more --slots, looser limits or nearer sensors."
    if timer is None or not outcomes[timer].mean_current_ua:
        return f"Use wakes: {way}."
    ours, rival, name = outcomes[way], outcomes[timer], _TIMERS_IN_WORDS[timer]
    saving = 1 - ours.mean_current_ua / rival.mean_current_ua
    if saving <= -_MIN_SAVING:
        return f"A {name} does better. The best way to wake, {way}, draws {-saving:.0%} more."
    if saving < _MIN_SAVING:
        return f"A {name} does as well. The best way to wake, {way}, draws within {_MIN_SAVING:.0%} of it."
    if (rival.shortest_battery_days or 0) > MAX_LIFE_DAYS:
        return (
            f"A {name} does as well: its batteries all last {lifetime(rival.shortest_battery_days)}. "
            f"The best way to wake, {way}, draws {saving:.0%} less."
        )
    return f"Use wakes: {way}. It draws {saving:.0%} less than a {name}, the best that one could deploy."


def _life_table(outcomes: dict[str, battery.Outcome]) -> Table:
    has_lives = all(one.battery_days for one in outcomes.values())
    laid_out = table("for each sensor", "current", *(["battery", "first empty"] if has_lives else []))
    for name, one in outcomes.items():
        laid_out.add_row(
            label(name, one),
            amperes(one.mean_current_ua),
            *map(lifetime, [one.battery_days, one.shortest_battery_days] if has_lives else []),
        )
    return laid_out


def _age_table(outcomes: dict[str, battery.Outcome]) -> Table:
    laid_out = table("how old the data gets", "mean age / limit", "peak age", "stale")
    for name, one in outcomes.items():
        if one.worst_age is not None:
            over = one.worst_age > battery.AGE_TOLERANCE
            laid_out.add_row(label(name, one), *_age_cells(one, over, bool(one.misses_deadlines)))
    return laid_out


def _age_cells(one: Outcome | battery.Outcome, over: bool, late: bool) -> list[str]:
    """A star marks the limit or the deadline that it misses. The bound has no ages."""
    if one.worst_age is None:
        return []
    stale = percent(one.stale_share or 0)
    return [f"{one.worst_age:.3f}{'*' if over else ' '}", str(one.peak_age_slots), f"{stale}{'*' if late else ' '}"]


def percent(share: float) -> str:
    """Only a share of exactly 0 is shown as 0."""
    return "0%" if not share else f"{share:.2%}" if share >= 1e-4 else "<0.01%"


def _charge_table(outcomes: dict[str, battery.Outcome]) -> Table:
    itemised = {name: one.current_ua_by_use for name, one in outcomes.items() if one.current_ua_by_use}
    uses = [use for use in Uses._fields if any(by_use[use] for by_use in itemised.values())]
    laid_out = table("where the charge goes", *uses)
    for name, by_use in itemised.items():
        laid_out.add_row(label(name, outcomes[name]), *(amperes(by_use[use]) if by_use[use] else "-" for use in uses))
    return laid_out


def _battery_notes(outcomes: dict[str, battery.Outcome], plan: Plan, slots: int) -> Iterator[str]:
    if any(one.misses_a_limit for one in outcomes.values()):
        yield "* Misses a limit, so its current is no fair comparison."
    yield "Currents are means over the sensors; the age is the stalest one's mean."
    yield _STALE_NOTE
    if "dpp" in outcomes:
        yield "The other rows that report are under the adaptive policy."
    if any(sensor.radio.supply_v is None for sensor in plan.sensors):
        yield f"The config gives no supply_v, so currents are at {battery.ASSUMED_SUPPLY_V:g} V."
    yield _scope(outcomes["bound"].kind, slots)
    if slots_per_step := outcomes["every_slot"].slots_per_step:
        yield f"The ways that report were simulated in steps of {slots_per_step} slots."
    if "adr" in outcomes:
        yield "The timers are tuned in hindsight, and meet no collision or fault."
    if all(one.battery_days for one in outcomes.values()):
        yield "A life is capacity over current. Self-discharge shortens the long ones."


def _scope(bound_kind: str | None, slots: int) -> str:
    scope = "even knowing the future" if bound_kind == "hindsight" else "in the long run"
    return f"Over {slots} slots from cold. No policy keeps the limits on less than the bound, {scope}."

"""The ways to wake, the timers that people deploy and a lower bound, by the charge that each takes from a battery."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import TypeVar, get_args

import numpy as np

from aoi_adapters.errors import InputError
from aoi_controller.arrays import Floats
from aoi_controller.kinds import KINDS, Wakes
from aoi_controller.plan import Plan
from aoi_controller.radio import Radio
from aoi_simulator.scenario import Scenario
from aoi_simulator.studies import bounds, compare, in_memory, longer_slots, timers
from aoi_simulator.traces.trace import MAX_GAINS, Trace
from aoi_simulator.world import hardware
from aoi_simulator.world.accounts import Uses, battery_days
from aoi_simulator.world.faults import Faults

WAYS: tuple[Wakes, ...] = get_args(Wakes)
AGE_TOLERANCE = 1.02  # in a run of some fifty samples, a mean age is this far off by chance
ASSUMED_SUPPLY_V = 3.0
# The default length of a run. A longer run depends less on the cold start, and takes longer.
_SAMPLES_TO_SETTLE = 50
_MIN_SLOTS = 2000
_MAX_FORCED_PACKETS = 2  # the bound charges no more full-power packets than this for a sample that a deadline forces

Name = TypeVar("Name", bound=str)


@dataclass(frozen=True)
class Outcome:
    """What one way to run the cell costs. Figures are means over the sensors, unless a comment says otherwise."""

    mean_power_w: float  # of all sensors together, without sleep, spread over the airtime, as for the paper's radio
    mean_current_ua: float
    radio_current_ua: float  # without sleep
    battery_days: float | None
    shortest_battery_days: float | None
    current_ua_by_use: dict[str, float] | None = None
    worst_age: float | None = None  # the highest mean age over its limit
    kind: str | None = None  # of a bound: causal or hindsight
    slots_per_step: int | None = None  # if several slots were played as one
    policy_failed: bool | None = None  # so that adaptive made the rest of the run
    v: float | None = None  # of dpp
    wakes: Wakes | None = None  # of dpp's sensors
    peak_age_slots: int | None = None  # of any sensor
    stale_share: float | None = None  # of the time, past the deadline
    misses_deadlines: bool | None = None  # None: the config gives none

    @property
    def misses_a_limit(self) -> bool:
        return (self.worst_age or 0) > AGE_TOLERANCE or bool(self.misses_deadlines)


def applies_to(plan: Plan) -> bool:
    """Whether there is more to the cost than the paper's transmit power."""
    return any(
        one.kind.sleeps or one.radio.has_level_table or one.radio.supply_v or one.radio.report_energy_j
        for one in plan.sensors
    )


def enough_slots(plan: Plan) -> int:
    """A run long enough for the cold start to matter little, as far as the channel fits in memory."""
    return min(max(int(2 * _SAMPLES_TO_SETTLE * plan.tighter_limit_slots.max()), _MIN_SLOTS), _most_slots(plan))


def steps(plan: Plan) -> int:
    """How often `compare_ways` calls `progress`."""
    trials_of_v = compare.V_TRIALS + len(compare.DEADLINE_V_FACTORS) * plan.has_deadlines
    trials_of_dpp = 0 if _way_under_dpp(plan) is None else 1 if plan.v else trials_of_v
    return len(WAYS) + trials_of_dpp + len(timers.TIMERS) + 1


def compare_ways(
    plan: Plan, scenario: Scenario, slots: int, progress: Callable[[], None], own: Sequence[Plan] = ()
) -> dict[str, Outcome]:
    """All on the same channel. The timers and `to_send` need a top level, and are left out for a radio with none."""
    powered = (replace(one.radio, supply_v=one.radio.supply_v or ASSUMED_SUPPLY_V) for one in plan.sensors)
    members = tuple(replace(one, own_radio=radio) for one, radio in zip(plan.sensors, powered, strict=True))
    configured = replace(plan, sensors=members)
    plan = replace(configured, policy="adaptive", solver="auto", v=None)
    gain_db = gains_db(plan, scenario, slots)
    replayed = replace(scenario, trace=Trace(gain_db))
    has_levels = all(one.radio.levels_dbm for one in plan.sensors)
    outcomes: dict[str, Outcome] = {}
    for way in WAYS:
        if KINDS[way].reports:
            outcomes[way] = play_reporters(way, plan, scenario, gain_db)
        elif has_levels:
            outcomes[way] = play(way, plan, replayed, slots)
        progress()
    if dpp_way := _way_under_dpp(configured):
        outcomes["dpp"] = play_dpp(dpp_way, configured, scenario, gain_db, progress)
    for one in own:  # never in longer slots, since we cannot know how its worths would scale
        way = _way_under_dpp(configured) or "every_slot"
        outcomes[one.policy] = replace(play(way, replace(one, sensors=members), replayed, slots), wakes=way)
        progress()
    for name in timers.TIMERS:
        if has_levels:
            outcomes[name] = play_timer(name, plan, gain_db, scenario.seed)
        progress()
    outcomes["bound"] = _bound(plan, replayed, gain_db, scenario.independent(plan))
    progress()
    return outcomes


def best_way(outcomes: dict[str, Outcome]) -> Wakes | None:
    """The way to wake that draws least, of those that keep the limits."""
    return _cheapest(WAYS, outcomes)


def best_timer(outcomes: dict[str, Outcome]) -> timers.TimerName | None:
    """The timer that draws least, of those that one could deploy and that keep the limits."""
    return _cheapest(timers.DEPLOYABLE, outcomes)


def gains_db(plan: Plan, scenario: Scenario, slots: int) -> Floats:
    if slots > _most_slots(plan):
        cause = f"more than the limit of {MAX_GAINS:,} gains; take fewer sensors, or --slots {_most_slots(plan)}"
        raise InputError(f"{slots:,} slots of this cell are {cause}")
    shape = np.dtype((float, (len(plan.sensors), plan.subchannels)))
    return np.fromiter(islice(scenario.channel(plan), slots), shape, slots)


def play(way: Wakes, plan: Plan, scenario: Scenario, slots: int) -> Outcome:
    result = in_memory.run(scenario.fleet(_waking(way, plan)), slots)
    uses = [Uses(**one.current_ua_by_use or {}) for one in result.sensors.values()]
    outcome = _itemised(plan, uses, result.worst_age, result.peak_age_slots, result.stale_share)
    return replace(outcome, policy_failed=result.policy_failed)


def play_reporters(way: Wakes, plan: Plan, scenario: Scenario, gain_db: Floats) -> Outcome:
    """In longer slots, if the limits allow it."""
    factor = _slots_per_step(plan, scenario, len(gain_db))
    if factor == 1:
        return play(way, plan, replace(scenario, trace=Trace(gain_db)), len(gain_db))
    longer, sampled_db = longer_slots.lengthened(_waking(way, plan), factor), gain_db[::factor]
    outcome = play(way, longer, replace(scenario, trace=Trace(sampled_db)), len(sampled_db))
    peak_age_slots = (outcome.peak_age_slots or 0) * factor
    return replace(
        outcome, mean_power_w=outcome.mean_power_w / factor, peak_age_slots=peak_age_slots, slots_per_step=factor
    )


def play_dpp(way: Wakes, plan: Plan, scenario: Scenario, gain_db: Floats, progress: Callable[[], None]) -> Outcome:
    """At the plan's V or, if it has none, at the best one."""
    plan, slots = compare.under("dpp", plan), len(gain_db)

    def at(v: float) -> Outcome:
        outcome = play_reporters(way, replace(plan, v=v), scenario, gain_db)
        progress()
        return replace(outcome, v=v, wakes=way)

    factor = _slots_per_step(plan, scenario, slots)
    if plan.v:
        outcome = at(plan.v)
    else:
        longer, sampled_db = longer_slots.lengthened(plan, factor), gain_db[::factor]
        near_v = compare.likely_v(longer, Scenario(trace=Trace(sampled_db)), len(sampled_db))
        outcome = compare.search_for_v(at, near_v * longer_slots.v_ratio(factor), plan.has_deadlines)
    if KINDS[way].sleeps and factor > 1:  # dpp wakes sleepers early, and longer slots would hide most of those reports
        exact = play(way, replace(plan, v=outcome.v), replace(scenario, trace=Trace(gain_db)), slots)
        outcome = replace(exact, v=outcome.v, wakes=way)
    return outcome


def play_timer(name: timers.TimerName, plan: Plan, gain_db: Floats, seed: int = 0, loss: float = 0.0) -> Outcome:
    seconds, uses = len(gain_db) * plan.timing.duration_s, {}
    mean_age, peak_age, stale_slots = np.zeros((3, len(plan.sensors)))
    for radio in dict.fromkeys(one.radio for one in plan.sensors):
        alike = np.flatnonzero([one.radio == radio for one in plan.sensors])
        tally = timers.play(name, plan, alike, gain_db, seed, loss)
        mean_age[alike], peak_age[alike], stale_slots[alike] = (
            tally.mean_age_slots,
            tally.peak_age_slots,
            tally.stale_slots,
        )
        for number, *spent in zip(alike.tolist(), tally.transmit_j, tally.packets, tally.samples, strict=True):
            uses[number] = Uses.of(radio, seconds, *spent)
    worst_age, stale_share = float((mean_age / plan.limit_slots).max()), float(stale_slots.mean() / len(gain_db))
    return _itemised(plan, [uses[number] for number in sorted(uses)], worst_age, round(peak_age.max()), stale_share)


def _cheapest(names: tuple[Name, ...], outcomes: dict[str, Outcome]) -> Name | None:
    keeping = [name for name in names if name in outcomes and not outcomes[name].misses_a_limit]
    return min(keeping, key=lambda name: outcomes[name].mean_current_ua, default=None)


def _way_under_dpp(plan: Plan) -> Wakes | None:
    """How the config's reporting sensors wake. None if it has none and does not ask for `dpp` either."""
    ways = {one.wakes for one in plan.sensors if one.kind.reports}
    if ways == {"to_report"}:
        return "to_report"
    return "every_slot" if ways or plan.policy == "dpp" else None


def _slots_per_step(plan: Plan, scenario: Scenario, slots: int) -> int:
    """1 with faults, whose times are in slots."""
    return longer_slots.slots_per_step(plan, slots) if scenario.faults == Faults() else 1


def _waking(way: Wakes, plan: Plan) -> Plan:
    return replace(plan, sensors=tuple(replace(one, wakes=way) for one in plan.sensors))


def _bound(plan: Plan, scenario: Scenario, gain_db: Floats, independent: bool) -> Outcome:
    radios, slots = [one.radio for one in plan.sensors], len(gain_db)
    # A sensor that can be booked need never report.
    report_j = np.array([0 if radio.levels_dbm else radio.report_energy_j or 0 for radio in radios])
    cost_j = np.empty(gain_db.shape[:2])
    if not all(radio.has_level_table for radio in radios):
        cost_j[:] = compare.solo_costs_w(plan, scenario, slots) * [radio.airtime_s for radio in radios]
    for number, radio in enumerate(radios):
        if radio.has_level_table:
            cost_j[:, number] = _least_cost_j(radio, gain_db[:, number])
        if plan.sensors[number].max_age_slots and radio.sensitivity_dbm is not None and radio.levels_dbm:
            # In a deep fade a delivery would cost any number of packets, where a real policy is late instead.
            most_j = _MAX_FORCED_PACKETS * radio.packet_energy_j(radio.levels_dbm[-1]) + radio.sample_energy_j
            np.minimum(cost_j[:, number], most_j, out=cost_j[:, number])
    # Only the causal bound counts the cost of reports. Only the hindsight bound holds for a short run.
    causal = independent and bool(report_j.any())
    bound_j, kind = bounds.lower_bound(
        cost_j, plan.limit_slots, causal, report_j, coarse=True, deadline_slots=plan.deadline_slots
    )
    radio_ua = 1e6 * bound_j / plan.timing.duration_s / np.array([radio.supply_v for radio in radios], dtype=float)
    return replace(_outcome(plan, radio_ua), kind=kind)


def _least_cost_j(radio: Radio, gain_db: Floats) -> Floats:
    """In each slot, the expected energy of a delivery if the channel is known: a packet's, divided by its chance."""
    best_db = np.fmax.reduce(gain_db, axis=1)[:, None]
    if radio.tx_current_ma:
        level_dbm, level_j = hardware.ladder(radio)
    else:  # any level will do, so try those that land along the delivery curve
        wanted_dbm = hardware.needed_dbm(radio) + np.arange(-4.4, 14.7, 0.2) - np.nan_to_num(best_db)
        level_dbm = np.minimum(wanted_dbm, math.inf if radio.max_power_dbm is None else radio.max_power_dbm)
        level_j = 10 ** (level_dbm / 10 - 3) * radio.airtime_s
    chance = hardware.delivery_chance(radio, best_db + level_dbm)
    with np.errstate(divide="ignore"):
        cost_j: Floats = ((level_j + (radio.exchange_energy_j or 0)) / chance).min(axis=1) + radio.sample_energy_j
    return cost_j


def _itemised(plan: Plan, uses: list[Uses], worst_age: float, peak_age_slots: int, stale_share: float) -> Outcome:
    by_use = Uses(*np.mean(uses, axis=0).tolist())._asdict()
    radio_ua = np.array([sum(one) - one.sleep for one in uses])
    return replace(
        _outcome(plan, radio_ua),
        current_ua_by_use=by_use,
        worst_age=worst_age,
        peak_age_slots=peak_age_slots,
        stale_share=stale_share,
        misses_deadlines=compare.misses_deadlines(plan, stale_share) if plan.has_deadlines else None,
    )


def _outcome(plan: Plan, radio_ua: Floats) -> Outcome:
    radios = [one.radio for one in plan.sensors]
    current_ua = radio_ua + [radio.sleep_current_ua or 0 for radio in radios]
    days = [life for radio, ua in zip(radios, current_ua.tolist(), strict=True) if (life := battery_days(radio, ua))]
    watts_per_ua = [(radio.supply_v or 0) / 1e6 * plan.timing.duration_s / radio.airtime_s for radio in radios]
    return Outcome(
        float(radio_ua @ watts_per_ua),
        float(current_ua.mean()),
        float(radio_ua.mean()),
        sum(days) / len(days) if days else None,
        min(days, default=None),
    )


def _most_slots(plan: Plan) -> int:
    return MAX_GAINS // (len(plan.sensors) * plan.subchannels)

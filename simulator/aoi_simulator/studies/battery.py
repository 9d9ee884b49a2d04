"""The ways to wake, the timers that people deploy and a lower bound, by the charge that each takes from a battery."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from typing import TypeVar, get_args

import numpy as np

from aoi_adapters.errors import InputError
from aoi_controller.arrays import Floats
from aoi_controller.plan import Plan, Wakes
from aoi_controller.radio import Radio
from aoi_simulator.scenario import Scenario
from aoi_simulator.studies import bounds, compare, in_memory, longer_slots, timers
from aoi_simulator.traces.trace import MAX_GAINS, Trace
from aoi_simulator.world import hardware
from aoi_simulator.world.accounts import Uses, battery_days
from aoi_simulator.world.faults import Faults

WAYS: tuple[Wakes, ...] = get_args(Wakes)
STEPS = len(WAYS) + len(timers.TIMERS) + 1  # calls of `progress`, at most
AGE_TOLERANCE = 1.02  # a round figure: in a run of some fifty samples, a mean age is this far off by chance
ASSUMED_SUPPLY_V = 3.0
# The default length of a run. Round figures: a longer run depends less on the cold start, and takes longer.
_SAMPLES_TO_SETTLE, _FEWEST_SLOTS = 50, 2000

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

    @property
    def misses_a_limit(self) -> bool:
        return (self.worst_age or 0) > AGE_TOLERANCE


def applies_to(plan: Plan) -> bool:
    """Whether there is more to the cost than the paper's transmit power."""
    return any(
        one.wakes != "every_slot" or one.radio.has_level_table or one.radio.supply_v or one.radio.report_energy_j
        for one in plan.sensors
    )


def enough_slots(plan: Plan) -> int:
    """A run long enough for the cold start to matter little, as far as the channel fits in memory."""
    return min(max(int(2 * _SAMPLES_TO_SETTLE * plan.limit_slots.max()), _FEWEST_SLOTS), _most_slots(plan))


def compare_ways(plan: Plan, scenario: Scenario, slots: int, progress: Callable[[], None]) -> dict[str, Outcome]:
    """All on the same channel. The timers and `to_send` need a top level, and are left out for a radio with none."""
    powered = (replace(one.radio, supply_v=one.radio.supply_v or ASSUMED_SUPPLY_V) for one in plan.sensors)
    members = tuple(replace(one, radio=radio) for one, radio in zip(plan.sensors, powered, strict=True))
    plan = replace(plan, sensors=members, policy="adaptive", solver="auto", v=None)
    gain_db = gains_db(plan, scenario, slots)
    replayed = replace(scenario, trace=Trace(gain_db))
    has_levels = all(one.radio.levels_dbm for one in plan.sensors)
    outcomes: dict[str, Outcome] = {}
    for way in WAYS:
        if way != "to_send":
            outcomes[way] = play_reporters(way, plan, scenario, gain_db)
        elif has_levels:
            outcomes[way] = play(way, plan, replayed, slots)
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
    return _itemised(plan, [Uses(**one.current_ua_by_use or {}) for one in result.sensors.values()], result.worst_age)


def play_reporters(way: Wakes, plan: Plan, scenario: Scenario, gain_db: Floats) -> Outcome:
    """In longer slots if the limits allow it, but not with faults, whose times are in slots."""
    factor = longer_slots.slots_per_step(plan, len(gain_db)) if scenario.faults == Faults() else 1
    if factor == 1:
        return play(way, plan, replace(scenario, trace=Trace(gain_db)), len(gain_db))
    longer, sampled_db = longer_slots.lengthened(_waking(way, plan), factor), gain_db[::factor]
    outcome = play(way, longer, replace(scenario, trace=Trace(sampled_db)), len(sampled_db))
    return replace(outcome, mean_power_w=outcome.mean_power_w / factor, slots_per_step=factor)


def play_timer(name: timers.TimerName, plan: Plan, gain_db: Floats, seed: int = 0) -> Outcome:
    seconds, uses, worst_age = len(gain_db) * plan.timing.duration_s, {}, 0.0
    for radio in dict.fromkeys(one.radio for one in plan.sensors):
        alike = np.flatnonzero([one.radio == radio for one in plan.sensors])
        tally = timers.play(name, radio, alike, plan.limit_slots, gain_db, seed)
        worst_age = max(worst_age, float((tally.mean_age_slots / plan.limit_slots[alike]).max()))
        for number, *spent in zip(alike.tolist(), tally.transmit_j, tally.packets, tally.samples, strict=True):
            uses[number] = Uses.of(radio, seconds, *spent)
    return _itemised(plan, [uses[number] for number in sorted(uses)], worst_age)


def _cheapest(names: tuple[Name, ...], outcomes: dict[str, Outcome]) -> Name | None:
    keeping = [name for name in names if name in outcomes and not outcomes[name].misses_a_limit]
    return min(keeping, key=lambda name: outcomes[name].mean_current_ua, default=None)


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
    # Only the causal bound counts the cost of reports. Only the hindsight bound holds for a short run.
    causal = independent and bool(report_j.any())
    bound_j, kind = bounds.lower_bound(cost_j, plan.limit_slots, causal, report_j, coarse=True)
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


def _itemised(plan: Plan, uses: list[Uses], worst_age: float) -> Outcome:
    by_use = Uses(*np.mean(uses, axis=0).tolist())._asdict()
    radio_ua = np.array([sum(one) - one.sleep for one in uses])
    return replace(_outcome(plan, radio_ua), current_ua_by_use=by_use, worst_age=worst_age)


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

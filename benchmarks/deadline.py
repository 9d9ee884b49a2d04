"""What a deadline costs, and how well it is kept: against the bound, with lost packets, and for booked sensors.

`python -m benchmarks.deadline PART...` runs some of `bound`, `loss` and `booked`. Other arguments are measured traces.
"""

import sys
from dataclasses import replace
from pathlib import Path

from aoi_simulator.scenario import Scenario, reference_plan
from aoi_simulator.studies import battery, bounds, compare, in_memory
from aoi_simulator.traces import load_trace
from aoi_simulator.traces.trace import Trace
from aoi_simulator.world.faults import Faults
from benchmarks.battery import cell_of, heading, row

SEEDS, SLOTS = range(200, 203), 2000
LOSS = 0.2
BOOKED_SLOTS = {4: 3000, 15: 6000, 900: 90_000}  # by limit
LONG_SEEDS = range(300, 306)  # at the longest limit one lost round decides a run's figure, so it has more seeds


def held_to(deadline_slots, plan, **changes):
    return replace(plan, sensors=tuple(replace(one, max_age_slots=deadline_slots, **changes) for one in plan.sensors))


def play(plan, scenario):
    return in_memory.run(scenario.fleet(plan), SLOTS)


def bound_w(plan, scenario):
    cost_w = compare.solo_costs_w(plan, scenario, SLOTS)
    return bounds.causal_bound_w(cost_w, plan.limit_slots, deadline_slots=plan.deadline_slots).sum()


def against_bound(plan, seed):
    result = play(plan, Scenario(seed))
    fixed_w = compare.solo_costs_w(plan, Scenario(seed), SLOTS).mean(axis=0).sum() / 7
    ratios = result.mean_power_w / bound_w(plan, Scenario(seed)), result.mean_power_w / fixed_w
    return *ratios, result.peak_age_slots, result.worst_age


def with_loss(plan, seed):
    scenario = Scenario(seed, faults=Faults(update_loss=LOSS))
    result, free = play(plan, scenario), play(held_to(None, plan), scenario)
    return 100 * result.stale_share, result.mean_power_w / free.mean_power_w, result.peak_age_slots, free.peak_age_slots


def booked_row(limit, loss):
    """The sticky timer loses as many packets, and has the longest period that keeps the deadline in hindsight."""
    free, slots = cell_of("nrf52840", limit), BOOKED_SLOTS[limit]
    plan = held_to(2 * limit - 1, free)
    seeds = LONG_SEEDS if limit == max(BOOKED_SLOTS) else SEEDS
    scenarios = [Scenario(seed, faults=Faults(update_loss=loss)) for seed in seeds]
    gain_db = battery.gains_db(plan, scenarios[0], slots)
    scenarios[0] = replace(scenarios[0], trace=Trace(gain_db))
    ours = [battery.play("to_send", plan, scenario, slots) for scenario in scenarios]
    rivals = (
        battery.play("to_send", free, scenarios[0], slots),
        battery.play_timer("sticky", plan, gain_db, seeds[0], loss),
    )
    stale = ", ".join(f"{one.stale_share:.3%}" for one in ours)
    unheld, sticky = (ours[0].radio_current_ua / rival.radio_current_ua for rival in rivals)
    print(
        f"limit {limit}, {loss:.0%} lost: stale {stale}. On the first seed, {unheld:.2f} of the current with no "
        f"deadline (peak age {rivals[0].peak_age_slots} against {ours[0].peak_age_slots}), "
        f"and {sticky:.2f} of the sticky timer's (stale {rivals[1].stale_share:.3%})"
    )


def bound():
    heading("adaptive, the reference cell", "of the bound", "of a lone timer", "peak age", "worst age / limit")
    for airtime_s in (1.0, 0.01):
        for deadline in (7, 9):
            plan = held_to(deadline, reference_plan(airtime_s=airtime_s))
            row(f"airtime {airtime_s:g} s, deadline {deadline}", (against_bound(plan, seed) for seed in SEEDS))


def loss():
    heading(f"{LOSS:.0%} lost, deadline 7", "% of time stale", "power, of no deadline", "peak age", "with no deadline")
    for policy, wakes in (("adaptive", "every_slot"), ("adaptive", "to_report"), ("fixed", "every_slot")):
        plan = held_to(7, reference_plan(policy=policy), wakes=wakes)
        row(f"{policy}, {wakes}", (with_loss(plan, seed) for seed in SEEDS))


def booked():
    print("\nto_send, with a deadline of one period")
    for limit in BOOKED_SLOTS:
        for share in (0, LOSS):
            booked_row(limit, share)


def on_trace(path):
    scenario = Scenario(0, load_trace(Path(path)))
    plan = held_to(7, reference_plan(*scenario.trace.gain_db.shape[1:]))
    ours, fixed = play(plan, scenario), play(replace(held_to(None, plan), policy="fixed"), scenario)
    ratio = ours.mean_power_w / fixed.mean_power_w
    print(f"{Path(path).name:24} {ratio:.3f} of fixed's power, at a peak age of {ours.peak_age_slots}")


PARTS = {"bound": bound, "loss": loss, "booked": booked}


def main(folder):
    print(f"{len(SEEDS)} seeds: the mean (the least..the most)")
    for part in PARTS.values():
        part()


if __name__ == "__main__":
    for name in sys.argv[1:] or sys.exit(__doc__):
        PARTS[name]() if name in PARTS else on_trace(name)

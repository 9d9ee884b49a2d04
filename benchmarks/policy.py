"""The adaptive policy from cold on the reference cell, against the lower bound, over many seeds."""

import numpy as np

from aoi_controller.cell import Cell
from aoi_simulator.scenario import Scenario, reference_plan
from aoi_simulator.studies import bounds, compare, in_memory

SEEDS, SLOTS = range(100, 130), 2000


def main(folder):
    print(f"{len(SEEDS)} seeds of {SLOTS} slots")
    print("airtime  power / bound: mean  worst   worst mean age / limit: at the end  from slot 200 on")
    for airtime_s in (1.0, 0.01):
        plan, ratios, at_end, on_the_way = reference_plan(airtime_s=airtime_s), [], [], []
        for seed in SEEDS:
            scenario = Scenario(seed)
            fleet = scenario.fleet(plan)
            ages = [fleet.result().worst_age for _ in in_memory.schedules(Cell(plan), fleet, SLOTS)]
            bound_w = bounds.causal_bound_w(compare.solo_costs_w(plan, scenario, SLOTS), plan.limit_slots).sum()
            ratios.append(fleet.result().mean_power_w / bound_w)
            at_end.append(ages[-1])
            on_the_way.append(max(ages[199:]))
        print(
            f"{airtime_s:5g} s {np.mean(ratios):20.3f} {max(ratios):6.3f} {max(at_end):36.4f} {max(on_the_way):17.3f}"
        )

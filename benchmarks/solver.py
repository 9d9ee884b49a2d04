"""The auto solver's speed and excess, beside a MILP and the paper's greedy solver."""

import time
from itertools import islice

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from aoi_controller import solve_slot
from aoi_controller.cell import Cell
from aoi_controller.radio import RadioTable
from aoi_controller.solvers.auto.bundles import every_bundle, subset_bits
from aoi_controller.solvers.problem import Problem
from aoi_simulator.scenario import Scenario, reference_plan
from aoi_simulator.studies import in_memory


def problems(sensors, subchannels, airtime_s, count, generosity):
    """Reference channels. A worth is uniform from zero to `generosity` times the sensor's mean cost."""
    plan = reference_plan(sensors, subchannels, airtime_s)
    radio = plan.sensors[0].radio
    gain_db = np.array(list(islice(Scenario().channel(plan), count)))
    cost_w = np.mean([Problem.of(one, RadioTable.of([radio] * sensors)).solo_cost_w for one in gain_db], axis=0)
    worth_w = cost_w * np.random.default_rng(0).uniform(0, generosity, (count, sensors))
    return [(10 ** (gain / 10), worth, radio) for gain, worth in zip(gain_db, worth_w, strict=True)]


def set_packing(sensor, uses, profit_w):
    """HiGHS on one binary for each (sensor, bundle). Returns the best profit."""
    if not len(sensor):
        return 0.0
    rows = sparse.csr_array(np.hstack([uses, sensor[:, None] == np.unique(sensor)]).T.astype(float))
    disjoint, exact = LinearConstraint(rows, ub=1), {"mip_rel_gap": 0}
    return -milp(-profit_w, constraints=disjoint, integrality=1, bounds=Bounds(0, 1), options=exact).fun


def plain_milp(gain, worth_w, radio):
    sensors, subchannels = gain.shape
    subsets = subset_bits(subchannels)[1:] > 0
    sensor, uses = np.arange(sensors).repeat(len(subsets)), np.tile(subsets, (sensors, 1))
    cost_w = Problem.of_linear(gain, RadioTable.of([radio] * sensors))[sensor].cost_w(uses)
    return set_packing(sensor, uses, worth_w[sensor] - cost_w)


def pruned_milp(gain, worth_w, radio):
    """Handed only the bundles that auto's own first step finds worth having."""
    sensors, subchannels = gain.shape
    bundles = every_bundle(Problem.of_linear(gain, RadioTable.of([radio] * sensors)), worth_w, subchannels)
    return set_packing(
        bundles.sensor, bundles.subchannels_of(np.arange(len(bundles.sensor)), subchannels), bundles.profit_w
    )


def timed_ms(solve, cases):
    times = []
    for case in cases:
        began = time.perf_counter()
        solve(*case)
        times.append((time.perf_counter() - began) * 1e3)
    return times


def race(cases):
    solvers = {
        "auto": solve_slot,
        "greedy": lambda *case: solve_slot(*case, solver="greedy"),
        "MILP": plain_milp,
        "MILP, pruned": pruned_milp,
    }
    times = {name: [] for name in solvers}
    # In turns, so that all see the same noise. In each turn, the slow ones get through a fifth of the cases.
    for turn in range(5):
        for name, solve in solvers.items():
            times[name] += timed_ms(solve, cases[turn::5] if "MILP" in name else cases)
    for name, own in times.items():
        median, tail = np.percentile(own, [50, 99])
        print(
            f"  {name:13} median {median:8.3f} ms  p99 {tail:8.3f} ms  {median / np.median(times['auto']):6.1f} x auto"
        )


def excess(cases):
    lost_w = spent_w = 0.0
    for gain, worth_w, radio in cases:
        power_w = solve_slot(gain, worth_w, radio).power_w.sum(axis=1)
        lost_w += pruned_milp(gain, worth_w, radio) - (worth_w - power_w)[power_w > 0].sum()
        spent_w += power_w.sum()
    return max(lost_w / spent_w, 0)


def closed_loop_cases(sensors, airtime_s):
    """The problems that the adaptive policy really poses at 64 subchannels and about ten samples a slot."""
    plan = reference_plan(sensors, 64, airtime_s, limit_slots=(sensors / 10 + 1) / 2)
    cell, cases = Cell(plan), []
    policy = cell.scheduler.reporting._policy
    solve = policy._solve

    def spy(problem, worth_w):
        radio = plan.sensors[0].radio
        cases.append((radio.noise_w / problem.floor_w, worth_w.copy(), radio))
        return solve(problem, worth_w)

    policy._solve = spy
    for _ in in_memory.schedules(cell, Scenario().fleet(plan), 500):
        pass
    return cases[300:]


def main(folder):
    print("10 sensors, 10 subchannels, 10 ms")
    race(problems(10, 10, 0.01, 200, 2.2))
    print("excess power over the optimum")
    for size in ((10, 10, 0.001, 30, 2.2), (40, 12, 0.01, 30, 1.5), (100, 16, 0.1, 30, 1.4)):
        print(f"  {size[0]} sensors, {size[1]} subchannels, {size[2] * 1e3:g} ms: {excess(problems(*size)):.3%}")
    print("64 subchannels, at the same total sampling rate")
    for airtime_s in (0.1, 0.01):
        cases = {sensors: closed_loop_cases(sensors, airtime_s) for sensors in (100, 1000)}
        small, large = (np.percentile(timed_ms(solve_slot, own), [50, 99]) for own in cases.values())
        print(
            f"  {airtime_s * 1e3:3g} ms: 100 sensors median {small[0]:.2f} ms p99 {small[1]:.2f} ms; "
            f"1,000 median {large[0]:.2f} ms p99 {large[1]:.2f} ms; {large[0] / small[0]:.1f} x"
        )

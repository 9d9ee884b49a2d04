"""Runs every experiment in the paper's results section, and the regimes that its 60 % claim depends on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from aoi_controller.arrays import Floats
from aoi_controller.cell import Cell
from aoi_controller.plan import Plan
from aoi_simulator.channel_model import REFERENCE_DISTANCES_M
from aoi_simulator.scenario import Scenario, reference_plan
from aoi_simulator.studies import compare, in_memory

PAPER_V = 8000.0
VS = (500.0, 2000.0, PAPER_V, 32_000.0, 128_000.0)
SUBCHANNELS = (6, 8, 10, 12)
LIMITS = (2.0, 3.0, 4.0, 6.0)
REGIMES = ((1.0, 10), (0.01, 10), (0.001, 10), (1.0, 2), (0.01, 2), (0.001, 2))  # airtime, subchannels
STEPS = 3 * len(VS) + len(SUBCHANNELS) + len(LIMITS) + 2 + len(REGIMES) * compare.STEPS


@dataclass(frozen=True)
class History:
    """Running means, one row for each slot."""

    power_w: Floats  # (slots,)
    age_slots: Floats  # (slots, sensors)
    backlog: float  # the virtual queues' sum, averaged over the run


@dataclass(frozen=True)
class Findings:
    """The results of all the experiments, from which the report and the plots are made."""

    slots: int
    seed: int
    fixed: History
    adaptive: History
    by_v: dict[float, History]
    by_subchannels: dict[int, History]
    by_limit: dict[float, History]
    small_greedy: dict[float, History]
    small_exhaustive: dict[float, History]
    regimes: dict[tuple[float, int], dict[str, compare.Outcome]]


def run_experiments(slots: int, seed: int, progress: Callable[[], None]) -> Findings:
    scenario = Scenario(seed)
    # The paper's small cell is the nearest five of its ten sensors.
    near, far = REFERENCE_DISTANCES_M
    small = Scenario(seed, distances_m=(near, near + (far - near) * 4 / 9))
    recorded = cache(lambda plan, is_small: _record(plan, small if is_small else scenario, slots))

    def history(plan: Plan, is_small: bool = False) -> History:
        found: History = recorded(plan, is_small)
        progress()
        return found

    def paper(v: float = PAPER_V, subchannels: int = 10, limit: float = 4) -> History:
        return history(reference_plan(10, subchannels, 1.0, limit, "dpp", "greedy", v))

    return Findings(
        slots,
        seed,
        fixed=history(reference_plan(policy="fixed")),
        adaptive=history(reference_plan()),
        by_v={v: paper(v) for v in VS},
        by_subchannels={count: paper(subchannels=count) for count in SUBCHANNELS},
        by_limit={limit: paper(limit=limit) for limit in LIMITS},
        small_greedy={v: history(reference_plan(5, 5, policy="dpp", solver="greedy", v=v), True) for v in VS},
        small_exhaustive={v: history(reference_plan(5, 5, policy="dpp", solver="exhaustive", v=v), True) for v in VS},
        regimes={
            (airtime_s, count): compare.compare(
                reference_plan(10, count, airtime_s, solver="greedy"), scenario, slots, progress
            )
            for airtime_s, count in REGIMES
        },
    )


def _record(plan: Plan, scenario: Scenario, slots: int) -> History:
    cell, fleet = Cell(plan), scenario.fleet(plan)
    power_w, age_slots, backlog = [], [], 0.0
    for _ in in_memory.schedules(cell, fleet, slots):
        result = fleet.result()
        power_w.append(result.mean_power_w)
        age_slots.append([one.mean_age_slots for one in result.sensors.values()])
        backlog += cell.scheduler.accounting.age_tracker.virtual_queue.sum()
    return History(np.array(power_w), np.array(age_slots), backlog / slots)

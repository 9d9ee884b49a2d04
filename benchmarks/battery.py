"""Sensors that sleep, from cold: their radio current against the timers and the bounds, over several seeds.

`python -m benchmarks.battery PROFILE TRACE...` plays measured traces in place of the indoor model.
"""

import json
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from aoi_adapters.config import parse_config
from aoi_controller.cell import Cell
from aoi_simulator.scenario import Scenario, reference_plan
from aoi_simulator.studies import battery, bounds, compare, in_memory
from aoi_simulator.traces import load_trace
from aoi_simulator.traces.trace import Trace
from aoi_simulator.world.faults import Faults

SEEDS, SLOTS = range(100, 103), 6000
LONG_SLOTS = 45_000
PACKET_BYTES = {"nrf52840": 100, "sx1262-sf7": 50}
FAULT_CASES = {
    "5 subchannels jammed half the time": (10, "jam=0,3,6,9,12:0.5"),
    "the same, in bursts of 100 slots": (10, "jam=0,3,6,9,12:0.5", "jam_slots=100"),
    "5 % of acknowledgements lost": (10, "ack_loss=0.05"),
    "sensitivity_dbm 6 dB too hopeful": (10, "sensitivity_error_db=6"),
    "sensitivity_dbm 6 dB too cautious": (10, "sensitivity_error_db=-6"),
    "100 sensors join at once": (100,),
    "the controller is down for 500 slots": (10, "controller_down=3000:3500"),
}


def cell_of(profile, limit, sensors=10, **radio):
    settings = {
        "cell": "battery",
        "radio": {"profile": profile, "packet_bytes": PACKET_BYTES.get(profile, 100), "wakes": "to_send"} | radio,
        "sensors": [{"id": f"s{number + 1}", "max_mean_age_slots": limit} for number in range(sensors)],
    }
    return parse_config(json.dumps(settings), Path("the benchmark's cell")).plan


def with_radios(plan, change):
    """`change` gives the new values for a sensor's radio, from its number and the radio."""
    members = (replace(one, own_radio=replace(one.radio, **change(k, one.radio))) for k, one in enumerate(plan.sensors))
    return replace(plan, sensors=tuple(members))


def against_timers(plan, scenario, names=("sticky", "adr", "best_fixed"), slots=SLOTS):
    """The radio current over each timer's, and the worst mean age. Faults are not applied to the timers."""
    gain_db, error_db = battery.gains_db(plan, scenario, slots), scenario.faults.sensitivity_error_db
    # The receiver stays as it is, and the config is what is wrong.
    told = with_radios(plan, lambda _, radio: {"sensitivity_dbm": radio.sensitivity_dbm - error_db})
    ours = battery.play("to_send", told, replace(scenario, trace=Trace(gain_db)), slots)
    rivals = (battery.play_timer(name, plan, gain_db, scenario.seed) for name in names)
    return [*(ours.radio_current_ua / rival.radio_current_ua for rival in rivals), ours.worst_age]


def against_exact_bound(limit, seed):
    """The reference cell, with each sensor's reports at a tenth of its median sample."""
    plan, scenario = reference_plan(limit_slots=limit), Scenario(seed)
    cost_w = compare.solo_costs_w(plan, scenario, SLOTS)
    report_w = np.median(cost_w, axis=0) / 10
    plan = with_radios(plan, lambda k, _: {"report_energy_j": float(report_w[k])})
    plan = replace(plan, sensors=tuple(replace(one, wakes="to_report") for one in plan.sensors))
    result = in_memory.run(scenario.fleet(plan), SLOTS)
    spent_w = sum(one.energy_j for one in result.sensors.values()) / SLOTS
    return spent_w / bounds.causal_bound_w(cost_w, plan.limit_slots, report_w).sum(), result.worst_age


def long_limits(seed):
    runs = []
    for scale in (1, 10):
        fleet = Scenario(seed).fleet(cell_of("nrf52840", 450 * scale))
        began = time.process_time()
        runs.append((in_memory.run(fleet, 20_000 * scale), time.process_time() - began))
    (result, short_s), (_, long_s) = runs
    ages = [one.mean_age_slots / one.limit_slots for one in result.sensors.values()]
    return min(ages), max(ages), long_s / short_s


def count_error(way, seed, *faults):
    """How far the controller's mean_current_ua is from the fleet's own count, for the worst sensor."""
    plan = cell_of("nrf52840", 15, wakes=way)
    cell, fleet = Cell(plan), Scenario(seed, faults=Faults.parse(faults)).fleet(plan)
    for _ in in_memory.schedules(cell, fleet, SLOTS // 2):
        pass
    own_ua = [one.mean_current_ua for one in fleet.result().sensors.values()]
    return [np.abs(cell.readings(cell.opened_at)["mean_current_ua"] / own_ua - 1).max()]


def heading(title, *columns):
    print(f"\n{title:40}" + "".join(f"{column:>23}" for column in columns))


def row(label, runs):
    columns = np.array(list(runs)).T
    print(f"{label:40}" + "".join(f"{one.mean():7.3f} ({one.min():.3f}..{one.max():.3f})".rjust(23) for one in columns))


def main(folder):
    print(f"{len(SEEDS)} seeds of {SLOTS} slots: the mean (the least..the most)")
    heading("to_send", "of sticky", "of ADR", "of best fixed", "worst age / limit")
    for profile in PACKET_BYTES:
        for limit in (4, 15):
            row(f"{profile}, limit {limit}", (against_timers(cell_of(profile, limit), Scenario(s)) for s in SEEDS))
        long_runs = (against_timers(cell_of(profile, 450), Scenario(seed), slots=LONG_SLOTS) for seed in SEEDS)
        row(f"{profile}, limit 450, {LONG_SLOTS} slots", long_runs)
    heading("to_send, nrf52840, limit 15", "of ADR with no fault", "worst age / limit")
    for label, (sensors, *faults) in FAULT_CASES.items():
        plan = cell_of("nrf52840", 15, sensors)
        row(label, (against_timers(plan, Scenario(seed, faults=Faults.parse(faults)), ["adr"]) for seed in SEEDS))
    heading("to_report, the reference cell", "of the exact bound", "worst age / limit")
    for limit in (4, 20):
        row(f"limit {limit}", (against_exact_bound(limit, seed) for seed in SEEDS))
    heading("to_send, long limits", "least age / limit", "worst age / limit", "time at ten times both")
    row("limit 450, 20,000 slots", map(long_limits, SEEDS))
    heading("the controller's count of current", "worst error")
    for way, *faults in (["every_slot"], ["to_report"], ["to_send"], ["to_send", "ack_loss=0.05"]):
        row(", ".join([way, *faults]), (count_error(way, seed, *faults) for seed in SEEDS))


def on_traces(profile, *paths):
    heading("to_send", "of sticky", "of ADR", "of best fixed", "worst age / limit")
    for path in map(Path, paths):
        trace = load_trace(path)
        _, sensors, subchannels = trace.gain_db.shape
        for limit in (4, 15):
            plan = cell_of(profile, limit, sensors, subchannels=subchannels)
            row(f"{path.name}, limit {limit}", (against_timers(plan, Scenario(seed, trace)) for seed in SEEDS))


if __name__ == "__main__":
    on_traces(*sys.argv[1:]) if sys.argv[2:] else sys.exit(__doc__)

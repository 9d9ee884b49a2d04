"""Steering LoRaWAN devices against the best fixed interval in hindsight: `python -m benchmarks.steering [TRACE]`.

With no trace it plays several kinds of made-up loss. With `habits` instead, its devices send other frames too. With
`deadline` before the trace, they have a deadline of 2 h and no other limit.
It takes some minutes, so `make bench` leaves it out.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from aoi_simulator.studies import steering
from aoi_simulator.traces.frames import read_traced
from aoi_simulator.world.class_a import Habits
from aoi_simulator.world.faults import Faults
from tests.lorawan import config, history_of

FRAMES, SEEDS = 14_000, 5  # 97 days at ten minutes
HABITS = {
    "none": Habits(),
    "48 empty frames a day": Habits(empty_frames_per_day=48),
    "a reply to each command": Habits(replies=True),
    "20 old readings a day, in a burst": Habits(resent_per_day=20),
    "5 alarms a day": Habits(alarms_per_day=5),
}


def made_up():
    rng, frame = np.random.default_rng(100), np.arange(FRAMES)
    bursts = np.zeros(FRAMES)
    for first in np.flatnonzero(rng.random(FRAMES) < 0.06):
        bursts[first : first + rng.geometric(1 / 4)] = 1
    losses = {
        "30 % at random": 0.3,
        "bursts of 40 minutes": bursts,
        "a daily cycle": 0.3 + 0.28 * np.sin(2 * np.pi * frame / 144),
        "changing every 5 days": np.repeat(rng.choice([0.02, 0.2, 0.5], 20), FRAMES // 20),
        "worsening to 55 %": 0.55 * frame / FRAMES,
    }
    heard = {name: frame[rng.random(FRAMES) >= loss].tolist() for name, loss in losses.items()}
    return {name: history_of(counters) for name, counters in heard.items()}


def spread(values, digits=3):
    return f"{np.median(values):.{digits}f} ({max(values):.{digits}f})"


def habits():
    print(f"A limit of 1,800 s for 30 days. Mean (worst) of {SEEDS} seeds.")
    print("| other frames | loss | commands | mean age / limit | times flagged unresponsive |")
    settings = config(1800).settings
    for loss in (0, 0.3):
        for name, own in HABITS.items():
            trial = steering.Trial(settings, settings.sensors[0], faults=Faults(update_loss=loss), habits=own)
            outcomes = [steering.play(replace(trial, seed=seed)) for seed in range(SEEDS)]
            commands, ages = [one.downlinks for one in outcomes], [one.mean_age_s / 1800 for one in outcomes]
            cells = f"{np.mean(commands):.1f} ({max(commands)}) | {np.mean(ages):.3f} ({max(ages):.3f})"
            flagged = sum("unresponsive" in one.flags for one in outcomes)
            print(f"| {name} | {loss:.0%} | {cells} | {flagged} |", flush=True)


def histories(arguments):
    return {device.ids[0]: history for device, history in read_traced(Path(arguments[0]))} if arguments else made_up()


def deadline(histories):
    print(f"A deadline of 2 h. Median (worst) of {SEEDS} seeds.")
    print("| loss | past the deadline, % | uplinks a day | best fixed | downlinks a day | seeds flagged unreachable |")
    settings = config(None, sensor={"max_age": "2h"}).settings
    for name, history in histories.items():
        trials = [steering.Trial(settings, settings.sensors[0], history, seed=seed) for seed in range(SEEDS)]
        outcomes, best = [steering.play(trial) for trial in trials], steering.best_fixed(trials[0])
        cells = [
            spread([100 * one.stale_share for one in outcomes], digits=2),
            spread([one.uplinks_per_day for one in outcomes], digits=0),
            f"{best.uplinks_per_day:.0f}" if best else "none keeps it",
            spread([one.downlinks / one.days for one in outcomes], digits=2),
            str(sum("unreachable" in one.flags for one in outcomes)),
        ]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def mean_age(histories):
    print(f"Median (worst) of {SEEDS} seeds.")
    print(
        "| loss | limit | mean age / limit | with a third of downlinks lost | uplinks / best fixed | downlinks a day |"
    )
    for name, history in histories.items():
        for limit_s in (1800, 3600):
            settings = config(limit_s).settings
            trials = [steering.Trial(settings, settings.sensors[0], history, seed=seed) for seed in range(SEEDS)]
            plain = [steering.play(trial) for trial in trials]
            lossy = [steering.play(replace(trial, faults=Faults(downlink_loss=1 / 3))) for trial in trials]
            best = steering.best_fixed(trials[0])
            cells = [
                *(spread([one.mean_age_s / limit_s for one in outcomes]) for outcomes in (plain, lossy)),
                spread([one.uplinks_per_day / best.uplinks_per_day for one in plain]) if best else "none keeps it",
                spread([one.downlinks / one.days for one in plain]),
            ]
            print(f"| {name} | {limit_s:,} s | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["habits"]:
            habits()
        case ["deadline", *trace]:
            deadline(histories(trace))
        case trace:
            mean_age(histories(trace))

"""`aoisim demo`: a live cell to watch, and what it saved."""

import contextlib
import json
import math
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from rich.console import Console, Group
from rich.live import Live

from aoi_adapters.config import parse_config
from aoi_controller.plan import Plan
from aoi_simulator import tables
from aoi_simulator.live.rig import Rig
from aoi_simulator.output import progress, warn_of_reach
from aoi_simulator.scenario import REFERENCE_RADIO, Scenario
from aoi_simulator.studies import battery, in_memory
from aoi_simulator.world.accounts import Result

_SLOT_S = 1.0
_LONGEST_PACE_S = 0.5  # within the lockstep slot's timeout
_PAPER_LIMIT_SLOTS = 4
_BATTERY_LIMIT_SLOTS, _BATTERY_PACKET_BYTES = 15, 100


def run_demo(
    scenario: Scenario, profile: str | None, slots: int, seconds: float, listen: str | None, console: Console
) -> bool:
    """The paper's cell or, given a radio's profile, sensors that sleep. Returns whether it ran to the end."""
    settings = _settings(scenario, profile) | ({"http": {"listen": listen}} if listen else {})
    plan = parse_config(json.dumps(settings, ensure_ascii=False), Path("the demo's cell")).plan
    warn_of_reach(scenario, plan, slots)
    with Rig(settings, scenario, slots=slots, pace_s=min(seconds / slots, _LONGEST_PACE_S)) as rig:
        kind = f"sleeping {profile} sensors" if profile else "sensors"
        console.print(f"{len(plan.sensors)} {kind} on {plan.subchannels} subchannels; ages are in slots")
        console.print(f"page:    {rig.http_url}/")
        console.print(f"broker:  mqtt://{rig.host}:{rig.port} (topics aoi/{rig.name}/#)")
        console.print(f"metrics: {rig.http_url}/metrics\n")
        with contextlib.suppress(KeyboardInterrupt):
            _watch(rig, slots, console)
        result = rig.fleet_result()
    if result.slots:
        console.print(tables.sensor_table(result, _SLOT_S))
        if profile:
            _compare_batteries(plan, scenario, console)
        else:
            _compare_power(plan, scenario, result, console)
    return result.slots >= slots


def _compare_power(plan: Plan, scenario: Scenario, result: Result, console: Console) -> None:
    baseline = in_memory.run(scenario.fleet(replace(plan, policy="fixed")), result.slots)
    console.print(f"\nOver {result.slots} slots on the same channels:")
    for name, one in (("adaptive", result), ("fixed rate", baseline)):
        power = tables.mean_power(one, _SLOT_S)
        console.print(f"  {name:<11}{power:>9}   worst mean age {one.worst_age:.3f} of its limit")
    if baseline.mean_power_w:
        saving = 1 - result.mean_power_w / baseline.mean_power_w
        console.print(f"  {abs(saving):.0%} {'less' if saving >= 0 else 'more'} transmit power", style="bold")


def _compare_batteries(plan: Plan, scenario: Scenario, console: Console) -> None:
    slots = battery.enough_slots(plan)
    console.print(f"\nOther ways to run the same cell, in memory, with slots of {_SLOT_S:g} s:\n")
    with progress("comparing", battery.STEPS) as step:
        outcomes = battery.compare_ways(plan, scenario, slots, step)
    console.print(tables.battery_comparison(outcomes, plan, slots))


def _settings(scenario: Scenario, profile: str | None) -> dict[str, Any]:
    _, sensors, subchannels = scenario.trace.gain_db.shape if scenario.trace else (0, 10, 10)
    ids = (scenario.trace and scenario.trace.ids) or [f"s{number + 1}" for number in range(sensors)]
    radio, limit = REFERENCE_RADIO | {"subchannels": subchannels}, _PAPER_LIMIT_SLOTS
    if profile:
        radio = {"profile": profile, "packet_bytes": _BATTERY_PACKET_BYTES, "wakes": "to_send"}
        radio |= {"subchannels": subchannels} if scenario.trace else {}
        limit = _BATTERY_LIMIT_SLOTS
    limit = max(limit, math.ceil(sensors / subchannels) + 1)  # or that many sensors could not fit
    return {
        "cell": "demo",
        "slot": {"clock": "lockstep", "duration_s": _SLOT_S},
        "radio": radio,
        "sensors": [{"id": sensor_id, "max_mean_age_slots": limit} for sensor_id in ids],
    }


def _watch(rig: Rig, slots: int, console: Console) -> None:
    live = Live(console=console, auto_refresh=False, transient=True) if console.is_terminal else None
    shown_at = -math.inf
    with live or contextlib.nullcontext():
        while (result := rig.fleet_result()).slots < slots:
            rig.check_running()
            if live:
                heading = f"slot {result.slots} of {slots}, {tables.total(result, _SLOT_S)}"
                live.update(
                    Group(heading, tables.sensor_table(result, _SLOT_S, max(console.height - 8, 3))), refresh=True
                )
            elif result.slots and time.monotonic() - shown_at >= 2:
                shown_at = time.monotonic()
                console.print(_plain_line(result), soft_wrap=True)
            time.sleep(0.1)
    rig.wait_for_slot(slots)  # until the last slot's commands have been carried out


def _plain_line(result: Result) -> str:
    sensors = (
        f"{sensor_id} {one.mean_age_slots:.2f}/{one.limit_slots:g} {tables.draw(result, _SLOT_S, one)}"
        for sensor_id, one in result.sensors.items()
    )
    return f"slot {result.slots}: mean age/limit and draw: " + ", ".join(sensors)

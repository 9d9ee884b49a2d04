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
from aoi_adapters.errors import UserError
from aoi_controller.plan import Plan
from aoi_controller.policies import is_own
from aoi_simulator import tables
from aoi_simulator.live.rig import Rig
from aoi_simulator.output import progress, warn_of_reach
from aoi_simulator.scenario import REFERENCE_RADIO, Scenario
from aoi_simulator.studies import battery, compare, in_memory
from aoi_simulator.world.accounts import Result

_SLOT_S = 1.0
_MAX_PACE_S = 0.5  # within the lockstep slot's timeout
_MAX_SEARCH_SLOTS = 2000  # a longer search for V would keep the user waiting
_PAPER_LIMIT_SLOTS = 4
_PAPER_CELL_V = 4000.0  # with the paper's 8,000, the mean ages are still 2 % over their limits after 1,000 slots
_TARGET_LOSS = 0.1  # as in the config that `aoictl init` writes
_BATTERY_LIMIT_SLOTS = 15
_BATTERY_PACKET_BYTES = 100


def settings_of(
    scenario: Scenario, profile: str | None, policy: str | None, v: float | None, listen: str | None
) -> dict[str, Any]:
    """The config of the paper's cell or, given a radio's profile, of sensors that sleep unless a policy is named."""
    _, sensors, subchannels = scenario.trace.gain_db.shape if scenario.trace else (0, 10, 10)
    ids = (scenario.trace and scenario.trace.ids) or [f"s{number + 1}" for number in range(sensors)]
    settings: dict[str, Any] = {"cell": "demo", "slot": {"clock": "lockstep", "duration_s": _SLOT_S}}
    radio, limit = REFERENCE_RADIO | {"subchannels": subchannels}, _PAPER_LIMIT_SLOTS
    if profile:
        radio, limit = {"profile": profile, "packet_bytes": _BATTERY_PACKET_BYTES}, _BATTERY_LIMIT_SLOTS
        radio |= {"subchannels": subchannels} if scenario.trace else {}
    if profile and policy is None and v is None:
        radio["wakes"] = "to_send"
    else:
        policy, radio["target_loss"] = policy or "dpp", _TARGET_LOSS
        if policy == "dpp" and v is None and not (profile or scenario.trace):
            v = _PAPER_CELL_V
        settings["policy"] = {"name": policy} | ({} if v is None else {"v": v})
    if listen:
        settings["http"] = {"listen": listen}
    limit = max(limit, math.ceil(sensors / subchannels) + 1)  # or that many sensors could not fit
    return settings | {"radio": radio, "sensors": [{"id": one, "max_mean_age_slots": limit} for one in ids]}


def run(
    settings: dict[str, Any], scenario: Scenario, slots: int, seconds: float, stays_live: bool, console: Console
) -> bool:
    """Returns whether all the slots were run. With `stays_live`, the cell then runs on until it is interrupted."""
    plan = parse_config(json.dumps(settings, ensure_ascii=False), Path("the demo's cell"), needs_v=False).plan
    warn_of_reach(scenario, plan, slots)
    if plan.policy == "dpp" and plan.v is None:
        with progress("searching for V", compare.V_TRIALS) as step:
            plan = replace(plan, v=compare.play_dpp(plan, scenario, min(slots, _MAX_SEARCH_SLOTS), step).v)
        settings = settings | {"policy": settings["policy"] | {"v": plan.v}}
    pace_s = min(seconds / slots, _MAX_PACE_S)
    with Rig(settings, scenario, slots=None if stays_live else slots, pace_s=pace_s) as rig:
        _introduce(settings, plan, rig, console)
        with contextlib.suppress(KeyboardInterrupt):
            _watch(rig, slots, console)
        result = rig.fleet_result()
        if is_own(plan.policy) and rig.status()["policy_failed"]:
            raise UserError("\n  ".join([f"the policy {plan.policy} has failed", *rig.logged_warnings()]))
        if result.slots:
            console.print(tables.sensor_table(result, _SLOT_S))
            if battery.applies_to(plan):
                _compare_batteries(plan, scenario, console)
            else:
                _compare_power(plan, scenario, result, console)
        if stays_live and result.slots >= slots:
            _wait_for_interrupt(rig, console)
    return result.slots >= slots


def _introduce(settings: dict[str, Any], plan: Plan, rig: Rig, console: Console) -> None:
    kind = ["sleeping" if plan.has_sleepers else None, settings["radio"].get("profile"), "sensors"]
    sensors = " ".join([str(len(plan.sensors)), *filter(None, kind)])
    console.print(f"{sensors} on {plan.subchannels} subchannels; ages are in slots")
    if "policy" in settings:
        console.print(f"policy:  {tables.policy_label(plan.policy, plan.v)}")
    console.print(f"page:    {rig.http_url}/")
    console.print(f"broker:  mqtt://{rig.host}:{rig.port} (topics aoi/{rig.name}/#)")
    console.print(f"metrics: {rig.http_url}/metrics\n")


def _wait_for_interrupt(rig: Rig, console: Console) -> None:
    with contextlib.suppress(KeyboardInterrupt):
        console.print(f"\nThe cell runs on, with its page at {rig.http_url}/. Ctrl-C stops it.")
        while True:
            rig.check_running()
            time.sleep(0.5)


def _compare_power(plan: Plan, scenario: Scenario, result: Result, console: Console) -> None:
    results = {plan.policy: result}
    for rival in ("adaptive", "fixed"):
        if rival not in results:
            results[rival] = in_memory.run(scenario.fleet(replace(plan, policy=rival, v=None)), result.slots)
    fixed_w = results["fixed"].mean_power_w
    console.print(f"\nOver {result.slots} slots on the same channels:")
    width = max(len("fixed rate"), *map(len, results))
    for name, one in results.items():
        label, power = "fixed rate" if name == "fixed" else name, tables.mean_power(one, _SLOT_S)
        console.print(f"  {label:<{width}} {power:>9}   worst mean age {one.worst_age:.3f} of its limit")
    if fixed_w and plan.policy != "fixed":
        saving = 1 - result.mean_power_w / fixed_w
        change = f"{abs(saving):.0%} {'less' if saving >= 0 else 'more'}"
        console.print(f"  {plan.policy} takes {change} transmit power than the fixed rate", style="bold")


def _compare_batteries(plan: Plan, scenario: Scenario, console: Console) -> None:
    slots = battery.enough_slots(plan)
    console.print(f"\nOther ways to run the same cell, in memory, with slots of {_SLOT_S:g} s:\n")
    with progress("comparing", battery.steps(plan)) as step:
        outcomes = battery.compare_ways(plan, scenario, slots, step)
    console.print(tables.battery_comparison(outcomes, plan, slots))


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

"""Fetches a daemon's /status and lays it out for a person, worst sensors first."""

import http.client
import urllib.request
from collections.abc import Callable
from typing import Any

import msgspec
from rich.console import Group
from rich.table import Table
from rich.text import Text

from aoi_adapters.errors import UserError
from aoi_adapters.units import amperes, lifetime, span, watts


class SensorStatus(msgspec.Struct):
    """One sensor in /status."""

    age_slots: int
    mean_age_slots: float
    recent_mean_age_slots: float
    limit_slots: float
    over_limit: bool
    virtual_queue: float
    mean_power_w: float
    grants: int
    losses: int
    margin_db: float
    online: bool
    health: str
    # The rest may be unknown, belong to another kind of cell, or be missing from an older daemon.
    wakes: str = "every_slot"
    mean_draw_w: float | None = None
    mean_current_ua: float | None = None
    battery_days: float | None = None
    downlinks: int | None = None
    interval_s: float | None = None
    asked_interval_s: float | None = None
    rssi_dbm: float | None = None
    battery_percent: float | None = None


class Status(msgspec.Struct):
    """The body of /status."""

    cell: str
    slot: int
    slot_duration_s: float
    policy: str
    ready: bool
    overloaded: bool
    sensors: dict[str, SensorStatus]
    gateway_silent: bool = False
    second_controller: bool = False


def fetch(url: str) -> dict[str, Any]:
    """The daemon's /status, from its base URL."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))  # a proxy cannot reach our loopback
    try:
        with direct.open(f"{url}/status", timeout=10) as response:
            status: dict[str, Any] = msgspec.json.decode(response.read())
        msgspec.convert(status, Status)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise UserError(f"no status from {url}: {getattr(error, 'reason', error)}. Is the daemon running?") from None
    return status


def render(fetched: dict[str, Any], rows: int | None) -> Group:
    status = msgspec.convert(fetched, Status)
    columns = _columns(status)
    table = Table(box=None, pad_edge=False, header_style="bold")
    table.add_column("sensor", overflow="fold")
    table.add_column("state", no_wrap=True)
    for title in columns:
        table.add_column(title, justify="left" if title == "wakes" else "right", no_wrap=True)
    worst_first = sorted(
        status.sensors.items(),
        key=lambda item: (item[1].online, not item[1].over_limit, -item[1].recent_mean_age_slots / item[1].limit_slots),
    )
    for sensor_id, one in worst_first[:rows]:
        style = "red" if not one.online else "yellow" if one.over_limit else None
        table.add_row(sensor_id, _state(one, status), *(cell(one) for cell in columns.values()), style=style)
    hidden = len(worst_first) - table.row_count
    return Group(_heading(status), table, *[Text(f"and {hidden} more, none worse; --all shows them")] * bool(hidden))


def _heading(status: Status) -> Text:
    sensors = status.sensors.values()
    offline, over = sum(not one.online for one in sensors), sum(one.over_limit for one in sensors)
    problems = [
        *["NO BROKER"] * (not status.ready),
        *["GATEWAY RADIO SILENT"] * status.gateway_silent,
        *["SECOND CONTROLLER"] * status.second_controller,
        *["OVERLOADED"] * status.overloaded,
        *[f"{offline} offline"] * bool(offline),
        *[f"{over} over the limit"] * bool(over),
    ]
    about = f"{len(sensors)} sensor{'s' * (len(sensors) != 1)}"
    if not _is_lorawan(status):
        currents_ua = [one.mean_current_ua for one in sensors if one.mean_current_ua is not None]
        power = watts(sum(one.mean_draw_w or 0 for one in sensors))
        drawn = amperes(sum(currents_ua)) if len(currents_ua) == len(sensors) else power
        about = f"slot {status.slot}, {about}, {status.policy} policy"
        about += f", {drawn} in all" * all(one.mean_draw_w is not None for one in sensors)
        about += f"; ages in slots of {status.slot_duration_s:g} s"
    lives = [(one.battery_days, name) for name, one in status.sensors.items() if one.battery_days is not None]
    shortest = [f"; shortest battery life {lifetime(days)} ({name})" for days, name in sorted(lives)[:1]]
    verdict = (", ".join(problems), "bold red") if problems else ("all fresh", "green")
    return Text.assemble((f"{status.cell}: ", "bold"), verdict, *shortest, f"\n{about}")


def _state(one: SensorStatus, status: Status) -> str:
    if not one.online:
        return one.health
    if one.over_limit:
        return "over limit"
    return "ok" if status.ready and not status.gateway_silent else "unknown"  # we could not hear it if it were well


def _columns(status: Status) -> dict[str, Callable[[SensorStatus], str]]:
    """Those that this kind of cell has something to put in, so that the table fits 80 characters."""
    sensors, slot_s = status.sensors.values(), status.slot_duration_s
    if _is_lorawan(status):
        return {
            "age": lambda one: span(one.age_slots * slot_s),
            "recent": lambda one: span(one.recent_mean_age_slots * slot_s),
            "limit": lambda one: span(one.limit_slots * slot_s),
            "interval": lambda one: span(one.interval_s),
            "asked": lambda one: span(one.asked_interval_s),
            "dBm": lambda one: "" if one.rssi_dbm is None else f"{one.rssi_dbm:.0f}",
            "battery": lambda one: "" if one.battery_percent is None else f"{one.battery_percent:.0f}%",
            "lost": _lost,
        }
    sleepers, batteries = any(one.wakes != "every_slot" for one in sensors), any(one.battery_days for one in sensors)
    metered = {one.mean_current_ua is not None for one in sensors}
    drawn = "power" if True not in metered else "draw" if False in metered else "current"
    columns: dict[str, Callable[[SensorStatus], str]] = {
        "wakes": lambda one: one.wakes,
        "age": lambda one: str(one.age_slots),
        "recent": lambda one: f"{one.recent_mean_age_slots:.2f}",
        "mean": lambda one: f"{one.mean_age_slots:.2f}",
        "limit": lambda one: f"{one.limit_slots:g}",
        "queue": lambda one: f"{one.virtual_queue:.0f}",
        drawn: lambda one: amperes(one.mean_current_ua) or ("" if one.mean_draw_w is None else watts(one.mean_draw_w)),
        "battery": lambda one: lifetime(one.battery_days),
        "lost": _lost,
    }
    shown = {"wakes": sleepers, "battery": batteries, "queue": not sleepers, "mean": not (sleepers and batteries)}
    return {title: cell for title, cell in columns.items() if shown.get(title, True)}


def _lost(one: SensorStatus) -> str:
    return f"{one.losses / max(one.grants, 1):.0%}"


def _is_lorawan(status: Status) -> bool:
    return any(one.downlinks is not None for one in status.sensors.values())

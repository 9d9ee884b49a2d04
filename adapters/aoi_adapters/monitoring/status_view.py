"""Fetches a daemon's /status and lays it out for a person, worst sensors first."""

import http.client
import urllib.request
from typing import Any

import msgspec
from rich.console import Group
from rich.table import Table
from rich.text import Text

from aoi_adapters.errors import UserError
from aoi_adapters.terminal import watts


class SensorStatus(msgspec.Struct):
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


class Status(msgspec.Struct):
    cell: str
    slot: int
    slot_duration_s: float
    policy: str
    ready: bool
    overloaded: bool
    sensors: dict[str, SensorStatus]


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
    sensors = status.sensors.values()
    offline, over = sum(not one.online for one in sensors), sum(one.over_limit for one in sensors)
    problems = [
        *["NO BROKER"] * (not status.ready),
        *["OVERLOADED"] * status.overloaded,
        *[f"{offline} offline"] * bool(offline),
        *[f"{over} over the limit"] * bool(over),
    ]
    heading = Text.assemble(
        (f"{status.cell}: ", "bold"),
        (", ".join(problems), "bold red") if problems else ("all fresh", "green"),
        f"\nslot {status.slot}, {len(sensors)} sensors, {status.policy} policy, "
        f"{watts(sum(one.mean_power_w for one in sensors))} in all; ages in slots of {status.slot_duration_s:g} s",
    )
    table = Table(box=None, pad_edge=False, header_style="bold")
    table.add_column("sensor", overflow="fold")
    table.add_column("state")
    for title in ("age", "recent", "mean", "limit", "queue", "power", "lost"):
        table.add_column(title, justify="right", no_wrap=True)
    worst_first = sorted(
        status.sensors.items(),
        key=lambda item: (item[1].online, not item[1].over_limit, -item[1].recent_mean_age_slots / item[1].limit_slots),
    )
    for sensor_id, one in worst_first[:rows]:
        table.add_row(
            sensor_id,
            "over limit" if one.over_limit and one.online else one.health,
            str(one.age_slots),
            f"{one.recent_mean_age_slots:.2f}",
            f"{one.mean_age_slots:.2f}",
            f"{one.limit_slots:g}",
            f"{one.virtual_queue:.0f}",
            watts(one.mean_power_w),
            f"{one.losses / max(one.grants, 1):.0%}",
            style="red" if not one.online else "yellow" if one.over_limit else None,
        )
    hidden = len(worst_first) - table.row_count
    return Group(heading, table, *[Text(f"and {hidden} more, none worse; --all shows them")] * bool(hidden))

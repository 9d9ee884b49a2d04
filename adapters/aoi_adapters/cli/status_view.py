"""Fetches a daemon's /status and lays it out for a person: a verdict, the sensors, and notes."""

import http.client
from collections import Counter
from collections.abc import Iterator
from typing import Any

import msgspec
from rich.console import Group
from rich.text import Text

from aoi_adapters.cli.status_reply import Status
from aoi_adapters.cli.status_table import battery_left, sensor_table
from aoi_adapters.errors import UserError
from aoi_adapters.monitoring import web
from aoi_adapters.monitoring.states import PROBLEMS, tally
from aoi_adapters.units import amperes, counted, watts

_EXAMPLES = 5  # devices named in a note; --json has them all


def fetch(url: str) -> dict[str, Any]:
    """The daemon's /status, from its base URL."""
    try:
        status: dict[str, Any] = msgspec.json.decode(web.get(f"{url}/status"))
        msgspec.convert(status, Status)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise UserError(f"no status from {url}: {getattr(error, 'reason', error)}. Is the daemon running?") from None
    return status


def render(fetched: dict[str, Any], rows: int | None, width: int) -> Group:
    status = msgspec.convert(fetched, Status)
    if not status.sensors:
        return Group(_verdict(status), *map(Text, _notes(status)))
    table = sensor_table(status, rows, width)
    view = Group(_verdict(status), Text(_about(status)), *map(Text, _notes(status)), table)
    if hidden := len(status.sensors) - table.row_count:
        view.renderables.append(Text(f"and {hidden} more, none worse; --all shows them"))
    return view


def _verdict(status: Status) -> Text:
    counts = Counter(one.known_state for one in status.sensors.values())
    not_fresh = tally(counts)
    findings = [trouble.title.upper() for trouble in status.troubles]
    findings += not_fresh or ["all fresh" if status.sensors else "no device has been heard yet"]
    if status.troubles or not PROBLEMS.isdisjoint(counts):
        style = "bold red"
    elif not_fresh or not status.sensors:
        style = "yellow"
    else:
        style = "green"
    verdict = Text.assemble((f"{status.cell}: ", "bold"), (", ".join(findings), style))
    if lowest := status.sensors.get(status.lowest_battery or ""):
        verdict.append(f"; lowest battery: {lowest.name or status.lowest_battery}, {battery_left(lowest)} left")
    return verdict


def _about(status: Status) -> str:
    sensors = status.sensors.values()
    if status.is_lorawan:
        return counted(len(sensors), "LoRaWAN device")
    parts = [f"slot {status.slot}", counted(len(sensors), "sensor"), f"{status.policy} policy"]
    currents_ua = [one.mean_current_ua for one in sensors if one.mean_current_ua is not None]
    if len(currents_ua) == len(sensors):
        parts.append(f"{amperes(sum(currents_ua))} in all")
    elif draw_w := sum(one.mean_draw_w or 0 for one in sensors):
        parts.append(f"{watts(draw_w)} in all")
    about = ", ".join(parts)
    return f"{about}; ages in slots of {status.slot_duration_s:g} s" if status.ages_in_slots else about


def _notes(status: Status) -> Iterator[str]:
    for trouble in status.troubles:
        yield f"{trouble.title}: {status.advice.get(trouble.key, trouble.advice)}"
    if unlisted := [f"{name} ({dev_eui})" if name else dev_eui for dev_eui, name in status.unlisted.items()]:
        yield f"heard, but not watched (list them, or see lorawan.watch_all): {_examples(unlisted)}"
    if slow := [one.name or dev_eui for dev_eui, one in status.sensors.items() if one.spare_snr_db is not None]:
        yield f"at a slow data rate with signal to spare, so check ADR: {_examples(slow)}"


def _examples(labels: list[str]) -> str:
    named = ", ".join(labels[:_EXAMPLES])
    return f"{named} and {len(labels) - _EXAMPLES} more" if len(labels) > _EXAMPLES else named

"""The table that `aoictl status` prints: the worst sensors first, in as many columns as fit."""

from collections.abc import Callable
from datetime import datetime

from rich.cells import cell_len
from rich.table import Table

from aoi_adapters.cli.status_reply import SensorStatus, Status
from aoi_adapters.monitoring.states import OFFLINE, PROBLEMS
from aoi_adapters.units import amperes, lifetime, span, watts
from aoi_controller.accounting.sensor_state import SensorState

_GAP = 2  # between columns
_SENSOR_WIDTH = 22  # kept for names before any other column is dropped; a longer name wraps
_DROPPED_FIRST = (
    "id",
    "queue",
    "mean",
    "dBm",
    "asked",
    "wakes",
    "current",
    "power",
    "interval",
    "last seen",
    "lost",
    "deadline",
    "battery",
)
_LEFT_ALIGNED = ("id", "state", "wakes")


def sensor_table(status: Status, rows: int | None, width: int) -> Table:
    shown = sorted(status.sensors.items(), key=lambda item: _rank(item[1]))[:rows]
    labels = [sensor.name or sensor_id for sensor_id, sensor in shown]
    columns = {"id": [sensor_id if sensor.name else "" for sensor_id, sensor in shown]}
    columns |= {title: [text(sensor) for _, sensor in shown] for title, text in _columns(status).items()}
    columns = {title: cells for title, cells in columns.items() if any(cells)}

    room = width - min(_width("sensor", labels), _SENSOR_WIDTH)
    for title in _DROPPED_FIRST:
        if sum(_GAP + _width(*column) for column in columns.items()) > room:
            columns.pop(title, None)

    table = Table(box=None, pad_edge=False, header_style="bold")
    table.add_column("sensor", overflow="fold")
    for title in columns:
        table.add_column(title, justify="left" if title in _LEFT_ALIGNED else "right", no_wrap=True)
    for (_, sensor), *cells in zip(shown, labels, *columns.values(), strict=True):
        table.add_row(*cells, style=_colour(sensor))
    return table


def battery_left(sensor: SensorStatus) -> str:
    if sensor.battery_days_left is not None:
        left = lifetime(sensor.battery_days_left)
    elif sensor.battery_percent is not None:
        left = f"{sensor.battery_percent:.0f}%"
    else:
        left = "" if sensor.battery_v is None else f"{sensor.battery_v:.2f} V"
    return f"{left} low".lstrip() if sensor.battery_low else left


def _columns(status: Status) -> dict[str, Callable[[SensorStatus], str]]:
    def age(slots: float, in_slots: str) -> str:
        return f"{slots:{in_slots}}" if status.ages_in_slots else span(slots * status.slot_duration_s)

    ages: dict[str, Callable[[SensorStatus], str]] = {
        "age": lambda one: age(one.age_slots, "d"),
        "deadline": lambda one: age(one.max_age_slots, "g") if one.max_age_slots else "",
        "last seen": lambda one: _clock_time(one.last_seen),
        "recent": lambda one: age(one.recent_mean_age_slots, ".2f"),
        "mean": lambda one: age(one.mean_age_slots, ".2f"),
        "limit": lambda one: age(one.limit_slots, "g"),
    }
    if status.is_lorawan:
        return {
            "state": _state,
            **ages,
            "interval": lambda one: span(one.interval_s),
            "asked": lambda one: span(one.asked_interval_s),
            "dBm": lambda one: "" if one.rssi_dbm is None else f"{one.rssi_dbm:.0f}",
            "battery": battery_left,
            "lost": lambda one: "" if one.sample_loss is None else f"{one.sample_loss:.0%}",
        }
    sleepers = any(one.kind.sleeps for one in status.sensors.values())
    return {
        "state": _state,
        "wakes": lambda one: one.wakes if sleepers else "",
        **ages,
        "queue": lambda one: "" if sleepers else f"{one.virtual_queue:.0f}",
        "current": lambda one: amperes(one.mean_current_ua),
        "power": lambda one: watts(one.mean_draw_w) if one.mean_draw_w and one.mean_current_ua is None else "",
        "battery": battery_left,
        "lost": lambda one: f"{one.losses / one.grants:.0%}" if one.grants else "",
    }


def _rank(sensor: SensorStatus) -> tuple[int, bool, float]:
    return sensor.known_state, not sensor.stale, -sensor.recent_mean_age_slots / sensor.limit_slots


def _state(sensor: SensorStatus) -> str:
    words = sensor.known_state.name.lower().replace("_", " ")
    return f"{words}, stale" if sensor.stale and sensor.known_state is not SensorState.STALE else words


def _clock_time(moment: datetime | None) -> str:
    """In local time, with the date unless it is today."""
    if moment is None:
        return ""
    local = moment.astimezone()
    return f"{local:%H:%M:%S}" if local.date() == datetime.now().date() else f"{local:%Y-%m-%d %H:%M}"


def _colour(sensor: SensorStatus) -> str | None:
    if sensor.known_state in OFFLINE or sensor.stale:
        return "red"
    return "yellow" if sensor.known_state in PROBLEMS else None


def _width(title: str, cells: list[str]) -> int:
    return max(map(cell_len, [title, *cells]))

"""What `aoictl check` says that each LoRaWAN device will be asked for."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from aoi_adapters.config import Config
from aoi_adapters.daemon.device_registry import DeviceRegistry
from aoi_adapters.state import checkpoint, known_devices
from aoi_adapters.state.store import state_path
from aoi_adapters.units import span
from aoi_controller.cell import Cell, Downtime
from aoi_controller.groups.lorawan.interval_controller import Outlook
from aoi_controller.plan import Sensor

_MIN_SLOWING = 1.5  # times its first interval; less is not worth a remark

T = TypeVar("T")


def steering_notes(config: Config) -> list[str]:
    """A line for each device that will be asked for an interval, or keeps one that it was asked for."""
    known = _read(config.state_dir / known_devices.FILE_NAME, known_devices.decode)
    cell = Cell(DeviceRegistry(config, known or {}).plan())
    assert cell.lorawan is not None
    if saved := _read(state_path(config.state_dir), checkpoint.decode):
        cell.resume(saved.saved_state, saved.lag_s, Downtime(0.0), now=0.0)
    notes = (
        (one, _note(one, outlook)) for one, outlook in zip(cell.plan.sensors, cell.lorawan.outlooks(), strict=True)
    )
    return [f"  {one.id}{f' ({one.name})' if one.name else ''} {note}." for one, note in notes if note]


def _read(path: Path, decode: Callable[[bytes], T]) -> T | None:
    """The state may be missing, or readable by the daemon alone. The notes then go by the config."""
    try:
        return decode(path.read_bytes())
    except (OSError, checkpoint.CorruptError, checkpoint.NewerVersionError):
        return None


def _note(sensor: Sensor, outlook: Outlook) -> str | None:
    first_is_known = not math.isnan(outlook.first_s)
    if sensor.steering is None:
        left = "keeps the interval that it was steered to. To undo that, give it its model and set restore_intervals"
        return left if outlook.is_steered else None
    if sensor.steering.restores:
        if outlook.next_s:
            return f"will be asked for its first interval, {outlook.next_s:,} s"
        if outlook.is_steered:
            return "cannot be restored, because its first interval is unknown; give it first_interval_s"
        return "will be asked for nothing, as no steering of it is on record"
    note = f"will be asked for up to {span(outlook.longest_s)}, and for less if it loses frames"
    if outlook.next_s:
        note = (
            f"will be asked for about {span(outlook.next_s)} at its present loss, and {span(outlook.longest_s)} at most"
        )
    if first_is_known:
        slowing = (outlook.next_s or outlook.longest_s) / outlook.first_s
        note += f". Its first interval is {span(outlook.first_s)}"
        note += f", so steering slows it {slowing:.1f}-fold" if slowing >= _MIN_SLOWING else ""
    return note

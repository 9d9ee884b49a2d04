"""LoRaWAN devices' histories, from a server's saved events or from a table of the frame counters that were heard."""

from pathlib import Path
from typing import NamedTuple

from aoi_adapters.errors import InputError, quoted
from aoi_adapters.logs import log
from aoi_adapters.lorawan.servers.server import dev_eui_of, device_key
from aoi_adapters.survey.history import History
from aoi_adapters.survey.saved_uplinks import read_saved
from aoi_adapters.survey.survey import Device
from aoi_simulator.traces.trace import in_natural_order


class Traced(NamedTuple):
    """A device of which a trace has at least two samples."""

    device: Device
    history: History


def read_traced(path: Path) -> list[Traced]:
    devices = read_saved(path).devices.values()
    return [Traced(device, history) for device in devices if (history := device.history())]


def histories_of(traced: list[Traced], ids: list[str], path: Path) -> dict[str, History]:
    """For those of `ids` that the trace has. If it is a table with names of its own, those play them in order."""
    by_id = {key: history for device, history in traced for key in device.ids}
    histories = {sensor_id: by_id[key] for sensor_id in ids if (key := device_key(sensor_id)) in by_id}
    if traced and not histories and not any(device.server or dev_eui_of(device.ids[0]) for device, _ in traced):
        names = in_natural_order(set(by_id))
        histories = {sensor_id: by_id[name] for sensor_id, name in zip(ids, names, strict=False)}
        log.warning(f"the trace has none of the config's ids, so in order, {quoted(names[0])} plays the first")
    if not histories:
        raise InputError(f"{path}: has no two uplinks, with their times, from any of the config's devices")
    if missing := [sensor_id for sensor_id in ids if sensor_id not in histories]:
        log.warning("devices with fewer than two uplinks in the trace are left out", devices=missing[:10])
    return histories

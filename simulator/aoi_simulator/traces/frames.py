"""LoRaWAN devices' losses, from a server's saved events or from a table of the frame counters that were heard."""

import re
from pathlib import Path

from aoi_adapters import text
from aoi_adapters.errors import InputError, quoted
from aoi_adapters.logs import log
from aoi_adapters.lorawan.history import History
from aoi_adapters.lorawan.servers.server import dev_eui_of
from aoi_adapters.lorawan.survey import MAX_BYTES, parse_saved
from aoi_simulator.traces import table
from aoi_simulator.traces.trace import TraceError, composed, in_natural_order

_COLUMNS = ("device", "time_s", "frame_counter")


def load_histories(path: Path, ids: list[str]) -> dict[str, History]:
    """For those of `ids` that the file has. If it names its devices by no DevEUI, they play them in order."""
    found = read_histories(path)
    if any(map(dev_eui_of, found)):
        chosen = {sensor_id: found.get(dev_eui_of(sensor_id) or "") for sensor_id in ids}
    else:
        names = in_natural_order({name for name, history in found.items() if history} or set(found))
        chosen = dict.fromkeys(ids) | {sensor_id: found[name] for sensor_id, name in zip(ids, names, strict=False)}
        log.warning(f"the trace has none of the config's ids, so in order, {quoted(names[0])} plays the first")
    histories = {sensor_id: history for sensor_id, history in chosen.items() if history}
    if not histories:
        raise InputError(f"{path}: has no two uplinks, with their times, from any of the config's devices")
    if missing := [sensor_id for sensor_id in ids if sensor_id not in histories]:
        log.warning("devices with fewer than two uplinks in the trace are left out", devices=missing[:10])
    return histories


def read_histories(path: Path) -> dict[str, History | None]:
    """By the file's names. None for a device that was heard too little."""
    content = text.decode(text.read_bytes(path, MAX_BYTES), str(path))
    if re.search(r'\{\s*"', content):
        return {dev_eui: device.history for dev_eui, device in parse_saved(content, path).devices.items()}
    return _read_table(content, path)


def _read_table(content: str, path: Path) -> dict[str, History | None]:
    uplinks: dict[str, list[tuple[float, int, bool]]] = {}
    try:
        for line, (device, time_s, counter) in table.rows(content, _COLUMNS):
            heard = _seconds(time_s, line), table.whole_number(counter, "frame_counter", line), True
            uplinks.setdefault(dev_eui_of(device) or composed(device).casefold(), []).append(heard)
        if not uplinks:
            raise TraceError("has no rows")
    except TraceError as error:
        raise InputError(f"{path}{f':{error.line}' if error.line else ''}: {error}") from None
    return {device: History.of(heard) for device, heard in uplinks.items()}


def _seconds(cell: str, line: int) -> float:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell):
        raise TraceError(f"time_s {quoted(cell)} is ambiguous; write it with no thousands separator", line)
    if (value := text.number(cell.replace(",", "."))) is None or abs(value) > 1e11:
        raise TraceError(f"time_s must be a number of seconds, not {quoted(cell)}", line)
    return value

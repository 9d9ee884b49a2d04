"""JSON Schemas for the config and the messages, generated from the types that read and write them."""

from typing import Any

import msgspec

from aoi_adapters.config import durations
from aoi_adapters.config.schema import Settings
from aoi_adapters.protocol import messages

TYPES: dict[str, type] = {
    "config-file": Settings,
    "slot": messages.BeaconMessage,
    "csi": messages.ReportMessage,
    "csi-batch": messages.BatchMessage,
    "cmd": messages.CommandMessage,
    "schedule": messages.ScheduleMessage,
    "booking": messages.BookingMessage,
    "update": messages.UpdateMessage,
    "config": messages.ConfigMessage,
}


def schema_text(name: str) -> str:
    schema: dict[str, Any] = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    schema |= msgspec.json.schema(TYPES[name])
    for title, definition in schema["$defs"].items():
        # Rules that the types cannot express.
        if title in ("ReportMessage", "Measurement"):
            definition["anyOf"] = [{"required": ["gain_db"]}, {"required": ["rssi_dbm", "tx_dbm"]}]
        if definition.get("additionalProperties") is False:
            definition["patternProperties"] = {"^x-": {}}
        if name == "config-file":
            _allow_durations(definition["properties"])
    return msgspec.json.format(msgspec.json.encode(schema)).decode() + "\n"


def _allow_durations(properties: dict[str, Any]) -> None:
    with_unit = {"type": "string", "pattern": durations.PATTERN}
    for key, as_number in properties.items():
        if durations.needs_unit(key):
            properties[key] = with_unit
        elif durations.takes_duration(key):
            properties[key] = {"anyOf": [as_number, with_unit]}

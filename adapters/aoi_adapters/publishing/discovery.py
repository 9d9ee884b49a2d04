"""Home Assistant's MQTT discovery: each sensor is a device, with one retained config for each of its entities."""

from typing import Any

import msgspec

from aoi_adapters.monitoring.states import OFFLINE, PROBLEMS
from aoi_adapters.mqtt.names import plain_id
from aoi_adapters.protocol.topics import Topics

BIRTH_TOPIC = "homeassistant/status"  # Home Assistant says `online` here when it wants the configs again

# In the other states we cannot say that all is well, so the flag is unknown.
_FLAG_BY_STATE = {state.name.lower(): "ON" for state in sorted(PROBLEMS)} | {"fresh": "OFF", "settling": "OFF"}
_OFFLINE_NAMES = [state.name.lower() for state in sorted(OFFLINE)]

# Their expressions, by key. None reads `state` alone, which hides a standing problem during a break.
_FLAGS = {
    "problem": f"{_FLAG_BY_STATE}.get(value_json.get('problem') or value_json.state)",
    "stale": "('ON' if value_json.get('stale') else None if value_json.state == 'not_heard' else 'OFF')",
    "offline": f"('ON' if (value_json.get('problem') or value_json.state) in {_OFFLINE_NAMES} else 'OFF')",
    "battery_low": "{true: 'ON', false: 'OFF'}.get(value_json.get('battery_low'))",
}
# One automation finds every sensor by this attribute, and sees one problem turn into another.
_PROBLEM_ATTRIBUTES = "{{ {'aoi_problem': value_json.get('problem') if value_json is defined else None} | tojson }}"
_MEASUREMENTS: dict[str, dict[str, Any]] = {  # by their key in the state
    "state": {"name": "State", "icon": "mdi:access-point"},
    "last_seen": {"name": "Last seen", "device_class": "timestamp"},
    "mean_age_s": {
        "name": "Mean age",
        "device_class": "duration",
        "unit_of_measurement": "s",
        "state_class": "measurement",
        "suggested_display_precision": 0,
    },
    "max_age_s": {
        "name": "Deadline",
        "device_class": "duration",
        "unit_of_measurement": "s",
        "entity_category": "diagnostic",
    },
    "battery_percent": {
        "name": "Battery",
        "device_class": "battery",
        "unit_of_measurement": "%",
        "state_class": "measurement",
        "suggested_display_precision": 0,
    },
    "battery_days_left": {"name": "Battery time left", "device_class": "duration", "unit_of_measurement": "d"},
}
CONFIGS_PER_DEVICE = len(_FLAGS) + len(_MEASUREMENTS)


class Discovery:
    """The topics and payloads of one cell's configs."""

    def __init__(self, cell: str) -> None:
        self._cell, self._topics = cell, Topics(cell)
        self._node = f"aoi-{plain_id(cell)}"
        self.all_configs = f"homeassistant/+/{self._node}/+/config"

    def topics(self, sensor_id: str) -> list[str]:
        return [self._topic(sensor_id, key) for key in (*_FLAGS, *_MEASUREMENTS)]

    def configs(self, sensor_id: str, name: str) -> list[tuple[str, bytes]]:
        identifier = f"aoi/{self._cell}/{sensor_id}"  # neither name can hold a slash, so no two are alike
        state_topic = self._topics.state(sensor_id)
        shared = {
            "state_topic": state_topic,
            "availability_topic": self._topics.availability,
            "device": {"identifiers": [identifier], "name": name, "model": f"Sensor {sensor_id} of {self._cell}"},
            "origin": {"name": "aoi-controller"},
        }
        entities = {
            key: {"name": key.capitalize(), "device_class": "problem", "value_template": _template(expression)}
            for key, expression in _FLAGS.items()
        }
        entities["battery_low"] |= {"name": "Battery low", "device_class": "battery"}
        entities["problem"] |= {"json_attributes_topic": state_topic, "json_attributes_template": _PROBLEM_ATTRIBUTES}
        for key, entity in _MEASUREMENTS.items():
            entities[key] = entity | {"value_template": _template(f"value_json.{key}")}
        return [
            (self._topic(sensor_id, key), msgspec.json.encode(entity | {"unique_id": f"{identifier}/{key}"} | shared))
            for key, entity in entities.items()
        ]

    def _topic(self, sensor_id: str, key: str) -> str:
        if key in _MEASUREMENTS:
            return f"homeassistant/sensor/{self._node}/{plain_id(sensor_id)}-{key}/config"
        # No id holds a slash, so the stale flag of `a` cannot take the topic of the problem flag of `a-stale`.
        flag = plain_id(sensor_id if key == "problem" else f"{sensor_id}/{key}")
        return f"homeassistant/binary_sensor/{self._node}/{flag}/config"


def _template(expression: str) -> str:
    """It must hold no user's text. Home Assistant shows None as unknown; a cleared state has no `value_json`."""
    return "{{ " + expression + " if value_json is defined else None }}"

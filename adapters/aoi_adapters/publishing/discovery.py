"""Home Assistant's MQTT discovery: each sensor is a device, with one retained config for each of its entities."""

from typing import Any

import msgspec

from aoi_adapters.monitoring.states import PROBLEMS
from aoi_adapters.mqtt.names import plain_id
from aoi_adapters.protocol.topics import Topics

# The flag is unknown in the other states, in which we cannot say that all is well.
_FLAG_BY_STATE = {state.name.lower(): "ON" for state in sorted(PROBLEMS)} | {"fresh": "OFF", "settling": "OFF"}

_PROBLEM_FLAG = {"name": "Problem", "device_class": "problem"}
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
    "battery_percent": {
        "name": "Battery",
        "device_class": "battery",
        "unit_of_measurement": "%",
        "state_class": "measurement",
        "suggested_display_precision": 0,
    },
    "battery_days_left": {"name": "Battery time left", "device_class": "duration", "unit_of_measurement": "d"},
}


class Discovery:
    """The topics and payloads of one cell's configs.

    A device's problem flag is published first and cleared last, so the flags alone show which devices a broker has.
    """

    def __init__(self, cell: str) -> None:
        self._cell, self._topics = cell, Topics(cell)
        self._node = f"aoi-{plain_id(cell)}"
        self.all_flags = f"homeassistant/binary_sensor/{self._node}/+/config"

    def flag_topic(self, sensor_id: str) -> str:
        return self.all_flags.replace("+", plain_id(sensor_id))

    def topics_of_device(self, flag_topic: str) -> list[str]:
        """All configs of the device that has this flag, in the order in which to clear them."""
        device = flag_topic.split("/")[-2]
        return [*(self._measurement_topic(device, key) for key in _MEASUREMENTS), flag_topic]

    def configs(self, sensor_id: str, name: str) -> list[tuple[str, bytes]]:
        identifier = f"aoi/{self._cell}/{sensor_id}"  # neither name can hold a slash, so no two are alike
        shared = {
            "state_topic": self._topics.state(sensor_id),
            "availability_topic": self._topics.availability,
            "device": {"identifiers": [identifier], "name": name, "model": f"Sensor {sensor_id} of {self._cell}"},
            "origin": {"name": "aoi-controller"},
        }
        flag = {
            "unique_id": f"{identifier}/problem",
            "value_template": _template(f"{_FLAG_BY_STATE}.get(value_json.state)"),
        }
        configs = {self.flag_topic(sensor_id): _PROBLEM_FLAG | flag}
        for key, entity in _MEASUREMENTS.items():
            own = {"unique_id": f"{identifier}/{key}", "value_template": _template(f"value_json.{key}")}
            configs[self._measurement_topic(plain_id(sensor_id), key)] = entity | own
        return [(topic, msgspec.json.encode(config | shared)) for topic, config in configs.items()]

    def _measurement_topic(self, device: str, key: str) -> str:
        return f"homeassistant/sensor/{self._node}/{device}-{key}/config"


def _template(expression: str) -> str:
    """It must hold no user's text. Home Assistant shows None as unknown; a cleared state has no `value_json`."""
    return "{{ " + expression + " if value_json is defined else None }}"

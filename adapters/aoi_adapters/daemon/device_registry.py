"""Which LoRaWAN devices are in the cell, and what they are called: the config's, and those that `watch_all` hears."""

from collections.abc import Set
from dataclasses import replace

from aoi_adapters.config import Config, schema
from aoi_adapters.config.lorawan import applications_of, watched_device
from aoi_adapters.config.watch_rules import entry_under, rule_for
from aoi_adapters.lorawan.servers.server import Message, device_key, plain_application, preferred_id
from aoi_adapters.state.known_devices import KnownDevice
from aoi_controller.plan import Plan

_MAX_UNLISTED = 100  # enough to show that a list is out of date
_MAX_NAME_CHARS = 100  # as many as ChirpStack allows


class DeviceRegistry:
    """The devices that have been heard, under one config. It does no I/O.

    A device keeps the id under which it was first heard, however the config comes to list it. Its history, topics and
    series all go by that id.
    """

    def __init__(self, config: Config, known: dict[str, KnownDevice]) -> None:
        """Of those `known` from before, it forgets any that this config does not watch."""
        lorawan = config.settings.lorawan
        assert lorawan is not None
        self._config, self._watch_all = config, lorawan.watch_all
        self._applications = set(map(plain_application, applications_of(lorawan)))
        self._ignored = set(map(device_key, lorawan.watch_all.ignore if lorawan.watch_all else []))
        entries = {device_key(sensor.id): sensor for sensor in config.plan.sensors}
        known_ids = _known_ids(entries.keys(), known)
        self._listed = {known_ids.get(key, sensor.id): sensor for key, sensor in entries.items()}  # by ids in the cell
        # Those in the cell, in its order.
        self._sensors = {sensor_id: replace(sensor, id=sensor_id) for sensor_id, sensor in self._listed.items()}
        self.known: dict[str, KnownDevice] = {}  # by their ids in the cell
        self.unlisted: dict[str, str] = {}  # the names of the latest that were heard but are not in it
        for sensor_id, device in known.items():
            if sensor_id in self._listed or (entries.keys().isdisjoint(device.ids) and self._admits(device)):
                self._remember(sensor_id, device)
        self.changed = self.known != known  # the driver clears it once it has saved and used the changes

    def plan(self) -> Plan:
        """The config's sensors come first, in its order."""
        return replace(self._config.plan, sensors=tuple(self._sensors.values()))

    def event_ids(self) -> list[str]:
        """For each of the plan's sensors, the id by which its events are recognised: the config's, if it is listed."""
        return [self._listed.get(sensor_id, sensor).id for sensor_id, sensor in self._sensors.items()]

    def note(self, sensor_id: str, message: Message) -> None:
        """A device in the cell has been heard, perhaps with a new application, name, profile or tags."""
        known = self.known.get(sensor_id)
        if (device := _described(message, known)) != known:
            self._remember(sensor_id, device)

    def add(self, message: Message) -> bool:
        """A device that is not in the cell has been heard. Returns whether the next `plan` has it."""
        device, sensor_id = _described(message), preferred_id(message.ids, len(self._applications))
        if sensor_id in self._listed:  # an entry keeps that id, but now stands for other hardware
            sensor_id = next((one for one in message.ids if one not in self._listed), sensor_id)
        if sensor_id in self._sensors:
            return True
        if self._admits(device):
            self._remember(sensor_id, device)
            return True
        if not self.ignores(message):
            self.unlisted[sensor_id] = device.name
            if len(self.unlisted) > _MAX_UNLISTED:
                del self.unlisted[next(iter(self.unlisted))]
        return False

    def ignores(self, device: Message | KnownDevice) -> bool:
        return not self._ignored.isdisjoint(device.ids)

    def _admits(self, device: KnownDevice) -> bool:
        if not self._watch_all or self.ignores(device) or len(self._sensors) >= schema.MAX_SENSORS:
            return False
        return plain_application(device.application) in self._applications

    def _remember(self, sensor_id: str, device: KnownDevice) -> None:
        self.known[sensor_id], self.changed = device, True
        sensor = self._listed.get(sensor_id)
        if self._watch_all:
            entry = entry_under(self._watch_all, rule_for(self._watch_all, device.profile, device.tags), sensor_id)
            sensor = sensor or watched_device(self._config.settings, entry)
            # The voltage belongs to the product, so a listed device that has none takes its rule's too.
            sensor = replace(sensor, battery_low_v=sensor.battery_low_v or entry.battery_low_v)
        assert sensor is not None
        self._sensors[sensor_id] = replace(sensor, id=sensor_id, name=sensor.name or device.name or None)


def _known_ids(listed_keys: Set[str], known: dict[str, KnownDevice]) -> dict[str, str]:
    """The ids that listed devices already have in the cell, by their entries' keys."""
    ids = {key: sensor_id for sensor_id in known if (key := device_key(sensor_id)) in listed_keys}
    for sensor_id, device in known.items():
        entry_key = next((one for one in device.ids if one in listed_keys), None)
        if entry_key and device_key(sensor_id) not in listed_keys:
            ids.setdefault(entry_key, sensor_id)
    return ids


def _described(message: Message, known: KnownDevice | None = None) -> KnownDevice:
    """What this event leaves out stays as it was known."""
    known = known or KnownDevice(message.application, message.ids)
    name, profile = _printable(message.name) or known.name, _printable(message.product) or known.profile
    tags = known.tags if message.tags is None else message.tags
    return KnownDevice(message.application, message.ids, name, profile, tags)


def _printable(name: str) -> str:
    return "".join(one if one.isprintable() else " " for one in name[:_MAX_NAME_CHARS]).strip()

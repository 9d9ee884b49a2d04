"""Runs a real Home Assistant with MQTT and the automations in `automations.yaml`.

It keeps what it shows in `shown.json` and `notifications.json`, and disables the entities listed in `disabled.txt`.

Usage: instance.py FOLDER PORT, in the environment of requirements.txt. It connects only to that port on loopback.
"""

import asyncio
import json
import logging
import signal
import sys
from pathlib import Path

from homeassistant import bootstrap, config_entries, core, loader, setup
from homeassistant.components import persistent_notification
from homeassistant.helpers import device_registry, entity_registry
from homeassistant.util.yaml import load_yaml


async def start(folder, port):
    hass = core.HomeAssistant(str(folder))
    hass.config.skip_pip = True
    hass.config.set_time_zone("UTC")
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    # MQTT depends on these only for its user interface, and the real ones would use the network.
    hass.config.components.update({"http", "file_upload", "websocket_api"})
    if hass.config_entries.async_entries("mqtt"):
        await setup.async_setup_component(hass, "mqtt", {})
    else:
        flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
        await hass.config_entries.flow.async_configure(flow["flow_id"], {"broker": "127.0.0.1", "port": port})
    await setup.async_setup_component(hass, "persistent_notification", {})
    await setup.async_setup_component(hass, "automation", {"automation": load_yaml(folder / "automations.yaml")})
    await hass.async_start()
    return hass


def shown(hass):
    """Each device's name, with the name and the state of each of its entities."""
    entities = entity_registry.async_get(hass)
    return {
        device.name: {
            entity.original_name: state.state
            for entity in entity_registry.async_entries_for_device(entities, device.id)
            if (state := hass.states.get(entity.entity_id))
        }
        for device in device_registry.async_get(hass).devices.values()
    }


def follow_notifications(hass):
    """The message of each that stands, and all changes."""
    standing, changes = {}, []

    @core.callback
    def changed(kind, notifications):
        for key, notification in notifications.items():
            changes.append([kind, notification["message"]])
            if kind == persistent_notification.UpdateType.REMOVED:
                del standing[key]
            else:
                standing[key] = notification["message"]

    persistent_notification.async_register_callback(hass, changed)
    return {"standing": standing, "changes": changes}


def disable_only(hass, unique_ids):
    """As the switch in an entity's settings does."""
    entities = entity_registry.async_get(hass)
    for entity in list(entities.entities.values()):
        if entity.disabled != (wanted := entity.unique_id in unique_ids):
            by = entity_registry.RegistryEntryDisabler.USER if wanted else None
            entities.async_update_entity(entity.entity_id, disabled_by=by)


def write(path, value):
    path.with_suffix(".tmp").write_text(json.dumps(value))
    path.with_suffix(".tmp").replace(path)


async def main(folder, port):
    hass = await start(folder, port)
    notifications, stop = follow_notifications(hass), asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    while not stop.is_set():
        disable_only(hass, (folder / "disabled.txt").read_text().split())
        write(folder / "notifications.json", notifications)
        write(folder / "shown.json", shown(hass))
        await asyncio.sleep(0.1)
    await hass.async_stop()


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING)
    asyncio.run(main(Path(sys.argv[1]), int(sys.argv[2])))

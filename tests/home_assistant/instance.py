"""Runs a real Home Assistant with its MQTT integration alone, and keeps what it shows in `shown.json`.

Usage: instance.py FOLDER PORT, in the environment of requirements.txt. It connects only to that port on loopback.
"""

import asyncio
import json
import logging
import signal
import sys
from pathlib import Path

from homeassistant import bootstrap, config_entries, core, loader, setup
from homeassistant.helpers import device_registry, entity_registry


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


async def main(folder, port):
    hass = await start(folder, port)
    stop = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    while not stop.is_set():
        (folder / "shown.tmp").write_text(json.dumps(shown(hass)))
        (folder / "shown.tmp").replace(folder / "shown.json")
        await asyncio.sleep(0.1)
    await hass.async_stop()


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING)
    asyncio.run(main(Path(sys.argv[1]), int(sys.argv[2])))

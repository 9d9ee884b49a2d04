"""The network servers, by their names in the config. To add one, implement `Server` in a new file and list it here."""

from typing import Literal

from aoi_adapters.lorawan.servers.chirpstack import ChirpStack
from aoi_adapters.lorawan.servers.server import Server
from aoi_adapters.lorawan.servers.things_stack import ThingsStack

ServerName = Literal["chirpstack", "things-stack"]
SERVERS: dict[ServerName, type[Server]] = {"chirpstack": ChirpStack, "things-stack": ThingsStack}

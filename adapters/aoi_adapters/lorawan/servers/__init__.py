"""The network servers, by their names in the config."""

from aoi_adapters.config.schema import ServerName
from aoi_adapters.lorawan.servers.base import Server
from aoi_adapters.lorawan.servers.chirpstack import ChirpStack
from aoi_adapters.lorawan.servers.things_stack import ThingsStack

SERVERS: dict[ServerName, type[Server]] = {"chirpstack": ChirpStack, "things-stack": ThingsStack}

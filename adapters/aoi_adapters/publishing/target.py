"""Where the sensors' states are published."""

from dataclasses import dataclass
from typing import Self

from aoi_adapters.config import Config
from aoi_adapters.mqtt.access import Access
from aoi_adapters.mqtt.names import client_id, plain_id


@dataclass(frozen=True)
class Target:
    """The broker, the login and the options that `publish_state` asks for."""

    access: Access
    client_id: str  # not the cell's own, or the two connections would evict each other
    home_assistant: bool = False

    @classmethod
    def of(cls, config: Config, access: Access) -> Self:
        """For a config that has `publish_state`."""
        section, cell_client_id = config.settings.publish_state, config.settings.mqtt.client_id
        assert section is not None
        own_id = section.mqtt.client_id if section.mqtt else None
        if not own_id or own_id == cell_client_id:
            own_id = f"{plain_id(cell_client_id)}-state" if cell_client_id else client_id("aoictl_state", config.cell)
        return cls(access, own_id, section.home_assistant)

    def needs_reconnect_from(self, old: Self) -> bool:
        """A new password or new certificates do not: they wait for the next connection."""
        return (
            self.client_id != old.client_id
            or self.access.brokers != old.access.brokers
            or self.access.username != old.access.username
            or self.access.keepalive_s != old.access.keepalive_s
        )

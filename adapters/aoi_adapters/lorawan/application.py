"""A network server's applications as the cell sees them: events become notices, and requests become commands."""

from collections.abc import Callable

from aoi_adapters.lorawan.models import Model
from aoi_adapters.lorawan.servers.server import UNREADABLE, Downlink, Message, Server, device_key
from aoi_controller.events import IntervalRequest, Notice, Uplink

_MAX_PAYLOAD_BYTES = 1 << 20


class Application:
    """Translates between one network server's messages and the cell's events."""

    def __init__(
        self, server: Server, ids: list[str], models: dict[int, Model], reject: Callable[[str, str, str], None]
    ) -> None:
        """`models` is by sensor. `reject` is told the reason, the topic and some detail."""
        self._server, self._models, self._reject = server, models, reject
        self._index = {device_key(sensor_id): index for index, sensor_id in enumerate(ids)}

    def read(self, topic: str, payload: bytes, retained: bool = False) -> Message | None:
        if retained:
            return self._reject("retained", topic, "a retained event may be of any age")
        if len(payload) > _MAX_PAYLOAD_BYTES:
            return self._reject("too_large", topic, f"{len(payload):,} bytes")
        try:
            return self._server.read(topic, payload)
        except UNREADABLE as error:
            return self._reject("malformed", topic, str(error))

    def notice_of(self, message: Message) -> Notice | None:
        """None if the device is not in the cell."""
        return next((Notice(self._index[key], message.news) for key in message.ids if key in self._index), None)

    def command(self, request: IntervalRequest, uplink: Message, wall_s: float) -> tuple[str, bytes]:
        """The topic and payload for a request that followed this `uplink`."""
        assert isinstance(uplink.news, Uplink)
        model = self._models[request.sensor]
        # Either clock may be behind, and to expire late is the smaller harm.
        expires_at_s = max(uplink.news.stamp_s or 0.0, wall_s) + request.valid_s
        return self._server.command(uplink, Downlink(model.port, model.command(request.interval_s), expires_at_s))

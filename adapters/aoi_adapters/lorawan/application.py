"""A network server's application as the cell sees it: events become notices, and requests become commands."""

from collections.abc import Callable

from aoi_adapters.errors import quoted
from aoi_adapters.lorawan.models import Model
from aoi_adapters.lorawan.servers.server import UNREADABLE, Downlink, Server, dev_eui_of
from aoi_controller.events import IntervalRequest, Notice, Uplink

_MAX_PAYLOAD_BYTES = 1 << 20


class Application:
    """Translates between one network server's messages and the cell's events."""

    def __init__(
        self, server: Server, dev_euis: list[str], models: dict[int, Model], reject: Callable[[str, str, str], None]
    ) -> None:
        """`models` is by sensor. `reject` is told the reason, the topic and some detail."""
        self._server, self._models, self._reject = server, models, reject
        self._index = {dev_eui_of(dev_eui): index for index, dev_eui in enumerate(dev_euis)}
        self._last_uplink: dict[int, tuple[str, float]] = {}  # its topic and stamp

    def read(self, topic: str, payload: bytes, retained: bool = False) -> Notice | None:
        if retained:
            return self._reject("retained", topic, "a retained event may be of any age")
        if len(payload) > _MAX_PAYLOAD_BYTES:
            return self._reject("too_large", topic, f"{len(payload):,} bytes")
        try:
            message = self._server.read(topic, payload)
        except UNREADABLE as error:
            return self._reject("malformed", topic, str(error))
        if message is None:
            return None
        if (sensor := self._index.get(dev_eui_of(message.dev_eui))) is None:
            return self._reject("unknown_sensor", topic, f"the config has no DevEUI {quoted(message.dev_eui)}")
        if isinstance(message.news, Uplink):
            self._last_uplink[sensor] = topic, message.news.stamp_s or 0.0
        return Notice(sensor, message.news)

    def command(self, request: IntervalRequest, wall_s: float) -> tuple[str, bytes]:
        """Its topic and payload. A request only ever follows an uplink."""
        model, (topic, stamp_s) = self._models[request.sensor], self._last_uplink[request.sensor]
        # Either clock may be behind, and to expire late is the smaller harm.
        expires_at_s = max(stamp_s, wall_s) + request.valid_s
        return self._server.command(topic, Downlink(model.port, model.command(request.interval_s), expires_at_s))

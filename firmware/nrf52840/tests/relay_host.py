import json

from aoi_adapters.bridge.key_file import key_path, read_key
from aoi_adapters.bridge.relay import Relay
from aoi_adapters.config import load_config

_STEP_S = 0.01


class RelayHost:
    """The bridge's logic in the test's own process, on emulated time. The test makes the bookings."""

    def __init__(self, kits):
        config = load_config(kits.config)
        self.kits = kits
        self.key = read_key(key_path(kits.config)) if key_path(kits.config).exists() else None
        self.relay = Relay(config.cell, config.plan, self.key)
        self.updates = []

    def book(self, sensor_id, every_slots, attempts=((0, 3, 0),), number=1):
        listed = [dict(zip(("after_slots", "subchannel", "power_dbm"), one, strict=True)) for one in attempts]
        booking = {"booking": number, "slot": 0, "every_slots": every_slots, "resample": True, "attempts": listed}
        self.relay.from_broker(f"aoi/plant-a/booking/{sensor_id}", json.dumps(booking).encode())

    def run_for(self, seconds):
        for _ in range(round(seconds / _STEP_S)):
            self.kits.timeline.run_for(_STEP_S)
            now = self.kits.timeline.now_us / 1e6
            published = self.relay.from_sink(self.kits.from_sink(), now)
            self.updates += [json.loads(payload) for topic, payload in published if "/update/" in topic]
            self.kits.sink.uart.from_host(self.relay.to_sink(now))

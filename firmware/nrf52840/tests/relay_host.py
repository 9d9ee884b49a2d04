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
        self.relay = Relay(config.cell, config.plan, self.key, config.settings.radio.max_power_dbm)
        self.updates = []
        self.line = b""  # all that the sink has written

    def book(self, sensor_id, every_slots, attempts=((0, 3, 0),), number=1):
        listed = [dict(zip(("after_slots", "subchannel", "power_dbm"), one, strict=True)) for one in attempts]
        booking = {"booking": number, "slot": 0, "every_slots": every_slots, "resample": True, "attempts": listed}
        self.relay.from_broker(f"aoi/plant-a/booking/{sensor_id}", json.dumps(booking).encode())

    def run_until(self, condition, within_s):
        give_up_us = self.kits.timeline.now_us + within_s * 1e6
        while not condition():
            assert self.kits.timeline.now_us < give_up_us
            self.run_for(0.1)

    def run_for(self, seconds):
        for _ in range(round(seconds / _STEP_S)):
            self.kits.timeline.run_for(_STEP_S)
            now = self.kits.timeline.now_us / 1e6
            self.line += (written := self.kits.from_sink())
            published = self.relay.from_sink(written, now)
            self.updates += [json.loads(payload) for topic, payload in published if "/update/" in topic]
            self.kits.sink.uart.from_host(self.relay.to_sink(now))

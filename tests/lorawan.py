"""LoRaWAN configs, events shaped as in each server's documentation, and a cell of one device to feed by hand."""

import json
from datetime import UTC, datetime
from pathlib import Path

from aoi_adapters.config import parse_config
from aoi_adapters.survey.history import History
from aoi_controller.cell import Cell
from aoi_controller.events import Notice, Uplink

APPLICATION = "0f3c1a52-7c1e-4b7a-9d55-2a6b8e41c9d0"
EUI, OTHER_EUI = "24e1240000000001", "A840410000000002"
EPOCH_S = 1.7e9


def config(limit_s=1800, model="milesight-em300", sensor=None, sections=None, **lorawan):
    settings = {
        "cell": "farm",
        "mqtt": {"url": "mqtt://127.0.0.1:1883"},
        "lorawan": {"server": "chirpstack", "application": APPLICATION, "downlinks_per_day": 2} | lorawan,
        "sensors": [{"id": EUI, "max_mean_age_s": limit_s, "model": model} | (sensor or {})],
    }
    return parse_config(json.dumps(settings | (sections or {})), Path("farm.yaml"))


def stamp(time_s):
    return datetime.fromtimestamp(EPOCH_S + time_s, UTC).strftime("%Y-%m-%dT%H:%M:%S.%f123Z")


def chirpstack_uplink(counter, time_s=0, eui=EUI, **changes):
    device = {
        "applicationId": APPLICATION,
        "deviceName": "Shed",
        "deviceProfileName": "EM300-TH",
        "devEui": eui.lower(),
    }
    event = {
        "deduplicationId": "7b1f0a52-0000-4000-8000-5d0c3f2a9e11",
        "time": stamp(time_s),
        "deviceInfo": device | {"tags": {"row": "4"}},
        "devAddr": "01a2b3c4",
        "dr": 0,
        "fCnt": counter,
        "fPort": 85,
        "data": "AXVkA2cQAQRocQ==",
        "rxInfo": [
            {"gatewayId": "00800000a0001234", "nsTime": stamp(time_s), "rssi": -117, "snr": -9.5},
            {"rssi": -101},
        ],
        "txInfo": {"frequency": 868300000, "modulation": {"lora": {"bandwidth": 125000, "spreadingFactor": 12}}},
    }
    return f"application/{APPLICATION}/device/{eui.lower()}/event/up", _without_zeros(event | changes)


def things_stack_uplink(counter, time_s=0, eui=EUI, **changes):
    ids = {"device_id": "shed", "application_ids": {"application_id": "farm"}, "dev_eui": eui.upper()}
    uplink = {
        "session_key_id": "AYfe0w==",
        "f_cnt": counter,
        "f_port": 85,
        "frm_payload": "AXVkA2cQAQRocQ==",
        "rx_metadata": [{"gateway_ids": {"gateway_id": "barn"}, "rssi": -117, "snr": -9.5}, {"channel_rssi": -101}],
        "settings": {"data_rate": {"lora": {"bandwidth": 125000, "spreading_factor": 12}}, "frequency": "868300000"},
        "consumed_airtime": "1.482752s",
        "received_at": stamp(time_s),
        "version_ids": {"brand_id": "milesight-iot", "model_id": "em300-th"},
    }
    event = {"end_device_ids": ids, "received_at": stamp(time_s), "uplink_message": _without_zeros(uplink | changes)}
    return "v3/farm@ttn/devices/shed/up", event


def history_of(counters, interval_s=600.0):
    """Of a timer of which these frames arrived."""
    return History.of(Uplink(counter, stamp_s=1 + interval_s * counter) for counter in counters)


def _without_zeros(event):
    return {key: value for key, value in event.items() if value}


class Lone:
    """A cell with one device."""

    def __init__(self, **options):
        self.plan = config(**options).plan
        self.cell, self.now, self.counter, self.asked = Cell(self.plan), 0.0, -1, []
        self.cell.poll(0.0)

    def wait(self, seconds):
        self.now += seconds
        self.cell.poll(self.now)
        self.cell.catch_up()

    def tell(self, news):
        refusal = self.cell.receive(Notice(0, news), self.now)
        self.asked += [(self.now, request.interval_s) for request in self.cell.lorawan.take_requests()]
        return refusal

    def send(self, uplinks, every_s=None, frames=1, **fields):
        """With no `every_s`, it obeys. One frame in `frames` arrives."""
        for _ in range(uplinks):
            self.wait(frames * (every_s or (self.asked[-1][1] if self.asked else 600)))
            self.counter += frames
            self.tell(Uplink(self.counter, **{"stamp_s": EPOCH_S + self.now} | fields))

    def restart(self, downtime_s, plan=None, saved=None):
        saved, self.cell = saved or self.cell.saved_state(), Cell(plan or self.plan)
        self.cell.scheduler.resume(saved, round(downtime_s / self.plan.timing.duration_s) or 1)
        self.wait(downtime_s)

    def reload(self, **options):
        self.plan, old = config(**options).plan, self.cell
        self.cell = Cell(self.plan)
        self.cell.take_over(old)

    def __getitem__(self, reading):
        self.wait(self.plan.timing.duration_s)
        return self.cell.readings(self.now)[reading][0]

    @property
    def age_s(self):
        return self["age_slots"] * self.plan.timing.duration_s
